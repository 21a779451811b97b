import type { PacketHandle } from "../../pool/index.js";
import type { BufferView } from "../buffer-view.js";
import type { Headers } from "../headers.js";

/** What the code in this folder needs of the `FrameView` that calls it, which describes each member. */
export interface Frame extends BufferView<PacketHandle> {
  readonly linkType: number;
  readonly l3Offset: number;
  readonly ipVersion: number;
  readonly ipEnd: number;
  readonly isFragment: boolean;
  readonly proto: number;
  readonly l4Offset: number;
  readonly payloadOffset: number;
  readonly payloadLength: number;
  knownShape(): number;
  headers(): Headers;
  linkHeaders(): Headers;
}
