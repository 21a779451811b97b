// Messages between the pool and its worker: each is a line that holds V8's serialisation in base64.
import { createInterface } from "node:readline";
import { deserialize, serialize } from "node:v8";

export function sendMessage(socket, message) {
  socket.write(`${serialize(message).toString("base64")}\n`);
}

export function receiveMessages(socket, listener) {
  createInterface(socket)
    .on("line", (line) => listener(deserialize(Buffer.from(line, "base64"))))
    .on("error", () => {});
}
