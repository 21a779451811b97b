// Turns a call of `link()` into the links of the model.
import { checkOptions, invalidArgument } from "../shm/index.js";
import { MAIN_OUTPUT } from "../stage/index.js";
import { type LinkTraits, type SimulationLinkOptions, traitsOf } from "./link-options.js";
import type { LinkPlan } from "./model.js";
import type { Roster } from "./roster.js";

/** One stage's name, or several. */
export type Ends = string | readonly string[];

type Stages = Pick<Roster<unknown>, "indexOf">;

interface Direction {
  senders: readonly string[];
  receivers: readonly string[];
  output: string;
  name: string | undefined;
}

function namesOf(stages: Stages, ends: Ends): readonly string[] {
  const names: readonly string[] = Array.isArray(ends) ? ends : [ends];
  for (const name of names)
    if (stages.indexOf(name) < 0)
      throw invalidArgument(
        "simulation",
        "a link's end",
        "a stage that has been added (each method returns a new simulation, so keep what it returns)",
        name,
      );
  if (names.length === 0 || new Set(names).size < names.length)
    throw invalidArgument("simulation", "a link's end", "one or more different stages", names.join());
  return names;
}

/** Each receiver gets a link of its own, which all the senders share. */
function addDirection(
  links: Roster<LinkPlan>,
  stages: Stages,
  { senders, receivers, output, name }: Direction,
  traits: LinkTraits,
): Roster<LinkPlan> {
  const from = senders.map((sender) => stages.indexOf(sender));
  const label = senders.join("+");
  for (const receiver of receivers) {
    const to = stages.indexOf(receiver);
    const routes = from.map((sender) => `route ${sender} ${to} ${output}`);
    const taken = routes.findIndex((route) => links.indexOf(route) >= 0);
    if (taken >= 0)
      throw invalidArgument(senders[taken], "output", `one that has no link yet to ${receiver}`, output);

    const wanted = name !== undefined && receivers.length === 1 ? name : `${name ?? label}>${receiver}`;
    const isTaken = links.indexOf(`name ${wanted}`) >= 0;
    if (isTaken && name !== undefined) throw invalidArgument(label, "name", "one that no link has", wanted);
    const unique = isTaken ? `${label}.${output}>${receiver}` : wanted;

    // The links of one output must not draw the same numbers, or they would all lose the same packets.
    const first = `${label}>${output}`;
    const stream = links.indexOf(`stream ${first}`) < 0 ? first : `${first}>${receiver}`;
    const link = { name: unique, from, to, output, stream, traits };
    links = links.with(link, [...routes, `name ${unique}`, `stream ${stream}`]);
  }
  return links;
}

export function addLinks(
  links: Roster<LinkPlan>,
  stages: Stages,
  from: Ends,
  to: Ends,
  options: SimulationLinkOptions,
): Roster<LinkPlan> {
  const subject = String(from);
  const traits = traitsOf(subject, options);
  const { output = MAIN_OUTPUT, twoWay = false, name } = options;
  if (name !== undefined && typeof name !== "string")
    throw invalidArgument(subject, "name", "a string", name);
  const senders = namesOf(stages, from);
  const receivers = namesOf(stages, to);
  const there = addDirection(links, stages, { senders, receivers, output, name }, traits);
  if (twoWay === false) return there;
  if (twoWay !== true && typeof twoWay?.output !== "string")
    throw invalidArgument(subject, "twoWay", "true, false or { output }", twoWay);
  if (twoWay !== true) checkOptions(subject, twoWay, ["output"]);
  const back = {
    senders: receivers,
    receivers: senders,
    output: twoWay === true ? output : twoWay.output,
    name: name === undefined ? undefined : `${name} back`,
  };
  return addDirection(there, stages, back, traits);
}
