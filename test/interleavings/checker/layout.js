// The kernel's layout tables. They are const enums, of which nothing is left in dist, so they are read from the source.
import { readdirSync, readFileSync } from "node:fs";

const FOLDER = new URL("../../../src/kernel/layout/", import.meta.url);
/** Members that are sizes or counts, not fields. */
const NOT_A_FIELD = /^(Size|Body|Levels|\w+Bits|\w+Words|Max\w+|Most\w+|\w*Per[A-Z]\w+|Priorities)$/;

function readEnums(file) {
  const source = readFileSync(new URL(file, FOLDER), "utf8").replace(/\/\*[^]*?\*\/|\/\/.*/g, "");
  return [...source.matchAll(/enum (\w+) \{([^}]*)\}/g)].map(([, name, body]) => {
    let value = -1;
    const members = [...body.matchAll(/(\w+)(?: = ([-\w]+))?,/g)];
    return [
      name,
      Object.fromEntries(members.map(([, key, given]) => [key, (value = Number(given ?? value + 1))])),
    ];
  });
}

export const layout = Object.fromEntries(readdirSync(FOLDER).flatMap(readEnums));

/** Names addresses for traces, by the nearest field before them. */
export class Names {
  fields = [];

  add(name, address, table = { "": 0 }) {
    for (const [field, offset] of Object.entries(table)) {
      if (!NOT_A_FIELD.test(field)) this.fields.push([address + offset, field ? `${name}.${field}` : name]);
    }
  }

  of(address) {
    const [start, name] = this.fields.reduce(
      (best, each) => (each[0] <= address && each[0] >= best[0] ? each : best),
      [0, "arena"],
    );
    return start === address ? name : `${name}+${address - start}`;
  }
}
