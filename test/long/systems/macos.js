// Preloaded on Linux, this gives a process those habits of macOS that Ringway has to allow for.
import { Socket as Datagrams } from "node:dgram";
import { fstatSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import net from "node:net";

Object.defineProperty(process, "platform", { value: "darwin" });

// The event loop hears of a FIFO's data and room, and not that its other end has closed.
net.Socket = class extends net.Socket {
  constructor(options) {
    super(options);
    this.isFifo = options?.fd !== undefined && fstatSync(options.fd).isFIFO();
  }

  push(chunk) {
    const isFromEventLoop = new Error().stack.split("\n")[2].includes("onStreamRead");
    return this.isFifo && chunk === null && isFromEventLoop ? false : super.push(chunk);
  }

  _write(chunk, encoding, done) {
    super._write(chunk, encoding, (error) =>
      error && this.isFifo ? this.once("close", () => done()) : done(error),
    );
  }
};
syncBuiltinESMExports();

// A datagram must fit the send buffer, and a buffer that is over the system's limit is refused.
const BUFFER_LIMIT = 3 << 20;
const { send } = Datagrams.prototype;
const refusal = (code) => Object.assign(new Error(code), { code });
for (const [which, usual] of Object.entries({ Send: 9216, Recv: 786_896 })) {
  Datagrams.prototype[`get${which}BufferSize`] = function () {
    return this[`size${which}`] ?? usual;
  };
  Datagrams.prototype[`set${which}BufferSize`] = function (size) {
    if (size > BUFFER_LIMIT) throw refusal("ENOBUFS");
    globalThis[`last${which}Buffer`] = this[`size${which}`] = size;
  };
}
Datagrams.prototype.send = function (bytes, port, host, done) {
  if (bytes.length > this.getSendBufferSize()) process.nextTick(done, refusal("EMSGSIZE"));
  else send.call(this, bytes, port, host, done);
};
