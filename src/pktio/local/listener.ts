import type { Socket } from "node:net";

/** What accepts connections at a path, whether that is a Unix socket or stands for a named pipe. */
export interface Listener {
  on(event: "connection", listener: (socket: Socket) => void): this;
  on(event: "error", listener: (error: Error) => void): this;
  /** Stops listening, and removes the path that it began with. */
  close(): void;
}
