// What an emulated Node runs: vitest's worker, which talks to the pool in pool.js over loopback.
import { connect } from "node:net";
import { init, runBaseTests, setupEnvironment } from "vitest/worker";
import { receiveMessages, sendMessage } from "./messages.js";

const [port, launcher] = process.argv.slice(2);
// Linux cannot start another processor's program directly, so the tests' child processes go through the emulator too.
if (process.platform === "linux") process.execPath = launcher;

const exit = process.exit.bind(process);
const socket = connect({ host: "127.0.0.1", port: Number(port), noDelay: true });
socket.on("error", () => {}).on("close", () => exit());
receiveMessages(socket, (message) => socket.emit("message", message));

init({
  post: (message) => sendMessage(socket, message),
  on: (listener) => socket.on("message", listener),
  off: (listener) => socket.off("message", listener),
  runTests: (state, traces) => runBaseTests("run", state, traces),
  collectTests: (state, traces) => runBaseTests("collect", state, traces),
  setup: setupEnvironment,
});
