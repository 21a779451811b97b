// A vitest pool whose worker is another platform's Node. Vitest itself stays on this machine's Node, so its native
// parts (rollup and esbuild) are not emulated, and the worker imports the test files as they are.
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { closeSync, openSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { fileURLToPath } from "node:url";
import { receiveMessages, sendMessage } from "./messages.js";

const WORKER = fileURLToPath(new URL("./worker.js", import.meta.url));
const EXIT_MS = 10_000;

class EmulatedWorker extends EventEmitter {
  name = "emulated";

  constructor(launcher, env) {
    super();
    this.launcher = launcher;
    this.env = env;
    // Node under wine cannot write to a Linux pipe or terminal, so its output goes to a file.
    this.log = `${launcher}.log`;
  }

  async start() {
    const server = createServer({ noDelay: true }).listen(0, "127.0.0.1");
    await once(server, "listening");
    const output = openSync(this.log, "w");
    this.child = spawn(this.launcher, [WORKER, server.address().port, this.launcher], {
      env: { ...this.env, NODE_EXTRA_CA_CERTS: undefined },
      stdio: ["ignore", output, output],
    });
    closeSync(output);
    this.exited = once(this.child, "exit").then(() => {
      process.stderr.write(readFileSync(this.log));
      this.emit("exit");
    });
    const failed = this.exited.then(() => Promise.reject(new Error(`${this.launcher} did not start`)));
    [this.socket] = await Promise.race([once(server, "connection"), failed]).finally(() => server.close());
    receiveMessages(this.socket, (message) => this.emit("message", message));
  }

  send(message) {
    sendMessage(this.socket, message);
  }

  deserialize(message) {
    return message;
  }

  async stop() {
    this.socket?.destroy();
    const timer = setTimeout(() => this.child.kill("SIGKILL"), EXIT_MS);
    await this.exited;
    clearTimeout(timer);
  }
}

/** `launcher` is a program that starts the other platform's Node with its own arguments. */
export function emulatedPool(launcher) {
  return { name: "emulated", createPoolWorker: ({ env }) => new EmulatedWorker(launcher, env) };
}
