// The header of VXLAN framing (RFC 7348).

export const VXLAN_HEADER = 8;
/** The flag that says the identifier is valid, in the first word. */
const VXLAN_VALID = 0x08000000;

export function writeVxlan(view: DataView, at: number, identifier: number): void {
  view.setInt32(at, VXLAN_VALID);
  view.setInt32(at + 4, identifier << 8);
}

/** Why a datagram with this header is not for us, if it is not. */
export function refuseVxlan(view: DataView, at: number, identifier: number): string | undefined {
  if ((view.getInt32(at) & VXLAN_VALID) === 0) return "malformed";
  return view.getInt32(at + 4) >>> 8 === identifier ? undefined : "other network";
}
