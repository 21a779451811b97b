/** Members that are sizes or counts, not fields. */
const NOT_A_FIELD = /^(Size|Body|Levels|\w+Bits|\w+Words|Max\w+|Most\w+|\w*Per[A-Z]\w+|Priorities)$/;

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

  /** The field alone, the same in each thread's, element's or timer's record. */
  fieldOf(address) {
    return this.of(address).replace(/ \d+|\+\d+/g, "");
  }
}
