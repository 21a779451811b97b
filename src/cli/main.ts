#!/usr/bin/env node
// The `ringway` command: arguments in, exit status out.
import { createRequire } from "node:module";
import type * as commander from "commander";
import { RingwayError } from "../index.js";
import type { BenchOptions } from "./bench/index.js";
import { Exit } from "./execute.js";
import { flows } from "./flows/index.js";
import { forward } from "./forward/index.js";
import { ORDERS, type WantedStage } from "./forward/stages.js";
import { expandWildcards } from "./sources.js";
import { FORMATS, printable, say } from "./terminal.js";

const require = createRequire(import.meta.url);
// It is CommonJS, which `import` would have Node scan for its exports first.
const { Command, CommanderError, InvalidArgumentError, Option } = require("commander") as typeof commander;
type Option = commander.Option;

const MAX_WORKERS = 64;
const DECIMAL = /^(\d+\.?\d*|\.\d+)(e-?\d+)?$/;
const MAX_IDLE_SECONDS = 10_000_000;
/** The process ends by itself unless output to a stalled pipe was abandoned. */
const LINGER_MS = 200;

const PORTS_HELP = `
Ports:
  PATH       a pcap or pcapng file, perhaps compressed with gzip or zstd. Several sources are merged by time.
             Written as pcapng if it ends in .pcapng, and gzipped if .gz follows
  -          stdin or stdout
  gen:OPTS   generated traffic: count=N,seconds=S,size=BYTES,flows=N,seed=N (endless by default)
  null:      discards everything
  pipe:NAME  another ringway process of this user
  udp://HOST:PORT[?vxlan=ID,local=HOST:PORT]  datagrams, or frames in VXLAN
  iface:NAME a network interface (Linux)
  xdp:NAME[?queue=N]  one queue of an interface, which the host then loses (Linux, AF_XDP)
  tap:NAME   a tap device (Linux)`;

function wholeNumber(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

function workersOption(): Option {
  return new Option("--workers <n>", "worker threads to use where they gain speed; 0 runs everything inline")
    .default(0)
    .argParser(wholeNumber(0, MAX_WORKERS));
}

function positive(text: string): number {
  if (DECIMAL.test(text) && Number(text) > 0 && Number(text) < Infinity) return Number(text);
  throw new InvalidArgumentError("It must be a number above 0.");
}

function filterOption(): Option {
  return new Option("--filter <expression>", "keep only the packets that match, in tcpdump's language");
}

function countOption(): Option {
  return new Option("--count <n>", "end after this many packets").argParser((text) => {
    if (DECIMAL.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
    throw new InvalidArgumentError("It must be a whole number.");
  });
}

function secondsOption(): Option {
  return new Option("--seconds <s>", "end after this long").argParser(positive);
}

function idleOption(): Option {
  return new Option(
    "--idle <seconds>",
    "end a flow's record after a longer gap, and print records as they end",
  ).argParser((text) => {
    if (DECIMAL.test(text) && Number(text) <= MAX_IDLE_SECONDS) return Number(text);
    throw new InvalidArgumentError(`It must be a number from 0 to ${MAX_IDLE_SECONDS}.`);
  });
}

function formatOption(): Option {
  return new Option("--format <format>", "how rows are printed").choices(FORMATS).default("table");
}

function watchOption(): Option {
  return new Option("--watch", "show each step's rate and load, and the bottleneck, on stderr");
}

function busyPollOption(): Option {
  return new Option("--busy-poll", "spin when there is no work, for lower latency");
}

function metricsOption(): Option {
  return new Option("--metrics <file>", "keep the same figures in a file, in Prometheus's text format");
}

function listOption(
  flags: string,
  description: string,
  least: number,
  most: number,
  usual: number[],
): Option {
  return new Option(flags, description).default(usual, usual.join()).argParser((text) => {
    try {
      return [...new Set(text.split(",").map(wholeNumber(least, most)))];
    } catch {
      throw new InvalidArgumentError(
        `It must be whole numbers from ${least} to ${most}, with commas between.`,
      );
    }
  });
}

function benchSeconds(text: string): number {
  if (DECIMAL.test(text) && Number(text) >= 0.01 && Number(text) <= 3600) return Number(text);
  throw new InvalidArgumentError("It must be a number from 0.01 to 3600.");
}

function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new InvalidArgumentError(`It must be JSON: ${(error as Error).message}.`);
  }
}

function order(text: string): string {
  if (ORDERS.some((each) => each === text)) return text;
  throw new InvalidArgumentError(`It must be one of ${ORDERS.join(", ")}.`);
}

/** An option that belongs to the last of `stages` so far. */
function stageOption(
  flags: string,
  description: string,
  stages: WantedStage[],
  parse: (text: string) => unknown,
): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => {
    const stage = stages.at(-1);
    if (!stage || option.name() in stage)
      throw new InvalidArgumentError("It must follow a --stage, and be given once for it.");
    return Object.assign(stage, { [option.name()]: parse(text) });
  });
}

async function main(): Promise<number> {
  let status: number = Exit.Success;
  const stages: WantedStage[] = [];
  const { version } = require("../../package.json") as { version: string };
  const program = new Command("ringway")
    .description("Runs packets through a pipeline of worker threads.")
    .version(version)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(text.split("\n").map(printable).join("\n")) })
    .addHelpText("afterAll", ({ command }) => (command.name() === "bench" ? "" : PORTS_HELP));
  program
    .command("flows")
    .description("count the packets and bytes of each flow")
    .argument("<source...>", "a port, or several captures")
    .addOption(workersOption())
    .addOption(filterOption())
    .addOption(idleOption())
    .option("--decap", "take off tunnels, and count the flows of the innermost IP header")
    .addOption(countOption())
    .addOption(secondsOption())
    .addOption(watchOption())
    .addOption(metricsOption())
    .addOption(formatOption())
    .addOption(
      new Option(
        "--ipfix <target>",
        "write IPFIX in place of rows: to a path, -, udp://HOST[:PORT] or tcp://HOST[:PORT]",
      ).conflicts("format"),
    )
    .option("--ipfix-domain <id>", "its observation domain (default: 1)", wholeNumber(0, 2 ** 32 - 1))
    .option(
      "--ipfix-rate <n>",
      "at most this many messages a second (default: 2000 over UDP)",
      wholeNumber(1, 1e6),
    )
    .action(
      async (source: string[], options: Parameters<typeof flows>[1]) =>
        void (status = await flows(expandWildcards(source), options)),
    );
  program
    .command("forward")
    .description("copy packets from one port to another, in order")
    .usage("[options] <source...> <sink>")
    .argument("<source>", "a port, or several captures")
    .argument("<sink...>", "a port, which comes last")
    .addOption(workersOption())
    .addOption(filterOption())
    .option("--stage <module>", "run packets through a stage of your own; may be repeated", (path) => {
      stages.push({ path });
      return stages;
    })
    .addOption(stageOption("--options <json>", "the options of the --stage before it", stages, json))
    .addOption(
      stageOption(
        "--order <order>",
        `run the --stage before it on every worker, by ${ORDERS.join(", ")}`,
        stages,
        order,
      ),
    )
    .addOption(new Option("--clock <clock>", "the stages' time").choices(["real", "capture"]))
    .option("--both-ways", "also copy from the sink to the source")
    .option("--shared", "with --both-ways, both directions go through the same instances of the stages")
    .addOption(
      new Option("--format <format>", "what a capture is written as; pcap-us has microseconds").choices([
        "pcap",
        "pcap-us",
        "pcapng",
      ]),
    )
    .addOption(countOption())
    .addOption(secondsOption())
    .addOption(watchOption())
    .addOption(metricsOption())
    .addOption(busyPollOption())
    .addOption(new Option("--rate <pps>", "at most this many packets a second").argParser(positive))
    .option("--replay", "keep the gaps between the packets' timestamps")
    .addOption(
      new Option("--speed <factor>", "replay this many times faster")
        .argParser(positive)
        .implies({ replay: true }),
    )
    .action(
      async (source: string, rest: string[], options: Parameters<typeof forward>[2]) =>
        void (status = await forward(
          expandWildcards([source, ...rest.slice(0, -1)]),
          rest[rest.length - 1],
          options,
        )),
    );
  program
    .command("bench")
    .description("measure this machine, or a stage of your own on generated or captured traffic")
    .argument("[stage]", "a stage module's path")
    .addOption(listOption("--sizes <list>", "packet sizes in bytes", 50, 65549, [64, 512, 1500]))
    .addOption(
      listOption("--workers <list>", "worker counts; 0 shares the source's thread", 0, MAX_WORKERS, [1]),
    )
    .addOption(listOption("--loads <list>", "percentages of the full rate to take latency at", 1, 100, [50]))
    .option("--seconds <s>", "about how long each measurement takes", benchSeconds, 1)
    .option("--flows <n>", "flows in the traffic", wholeNumber(1, 2 ** 24), 256)
    .addOption(
      new Option("--order <order>", "how workers share the input")
        .choices(["any", "flow", "input"])
        .default("any"),
    )
    .addOption(
      new Option("--capture <file>", "take the traffic from a capture, looped from memory").conflicts([
        "sizes",
        "flows",
      ]),
    )
    .option("--profile <folder>", "write a CPU profile of each of the stage's threads at full rate")
    .addOption(busyPollOption())
    .addOption(
      new Option(
        "--cores <list>",
        "pin the source's thread, and then each worker's, to these cores",
      ).argParser((text) => text.split(",").map(wholeNumber(0, 1023))),
    )
    .option("--options <json>", "the stage's options", json)
    .option("--outputs <list>", "the names of the stage's outputs besides out", (text) => text.split(","))
    .addOption(formatOption())
    .action(async (stage: string | undefined, options: BenchOptions) => {
      const { bench } = await import("./bench/index.js");
      status = await bench(stage, options);
    });
  await program.parseAsync();
  return status;
}

function statusFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? Exit.Success : Exit.Usage;
  const { code, subject } = error instanceof RingwayError ? error : { code: undefined, subject: "" };
  if (code === "ERR_BROKEN_PIPE" && ["stdout", "/dev/stdout", "/dev/fd/1"].includes(subject))
    return Exit.Success;
  say(`ringway: ${error instanceof Error ? error.message : String(error)}`);
  return code === "ERR_INVALID_ARGUMENT" ? Exit.Usage : Exit.Failed;
}

// Each write reports its own failure.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
process.exitCode = await main().catch(statusFor);
setTimeout(() => process.stderr.write("", () => process.exit()), LINGER_MS).unref();
