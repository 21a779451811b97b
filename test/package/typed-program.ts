// What the types of records and emitted values must accept and refuse. It is only compiled.
import {
  defineMap,
  defineRecord,
  defineStage,
  experiment,
  moduleUrl,
  pipeline,
  type SetUpContext,
  simulation,
  type Simulation,
  testStage,
} from "ringway";

const Tick = defineRecord({ symbol: "text(8)", time: "int64" });
const Short = defineRecord({ isOdd: "boolean" });

export const symbols = defineStage(Tick, ({ emit, out }: SetUpContext<{ least: number }, string>) => ({
  message(tick) {
    emit(tick.symbol);
    // @ts-expect-error: it emits strings
    emit(tick.time);
    // @ts-expect-error: no such field
    out.write(Tick, { symbol: "A", tiem: 1 });
    out.send(tick);
  },
  configure: ({ least }) => void least.toFixed(),
}));

const ticks = pipeline().from([{ symbol: "A", time: 1 }], { record: Tick });
const options = { least: 1 };
const shorten = defineMap(Tick, ({ time }) => ({ isOdd: time % 2n === 1n }), { to: Short });
export const built = ticks.stage(symbols, { name: "symbols", options }).stage(shorten, { name: "short" });

for await (const symbol of built.emitted("symbols")) symbol.toUpperCase();
for await (const symbol of ticks.stage(symbols, { options }).emitted()) symbol.toUpperCase();
for await (const { isOdd } of built.objects(Short)) isOdd satisfies boolean;
ticks.stage(symbols, { options, onEmit: (symbol) => symbol.toUpperCase(), key: Tick.key("symbol") });
ticks.to(({ time }) => time + 1n, { record: Tick });
(await testStage(symbols, { options })).emitted[0].toUpperCase();
// @ts-expect-error: a symbol is text
pipeline().from([{ symbol: 5, time: 1 }], { record: Tick });
// @ts-expect-error: no such field
Tick.key("price");
// @ts-expect-error: its options are required
ticks.stage(symbols);

const tested = await testStage(symbols, { options });
void [tested.messages[0].symbol, tested.dropped[0].event.dstPort];
pipeline().from([], { record: Tick, onInvalid: (error) => error.reason.length });

const trial = async ({ seed, loss }: { seed: number; loss: number }): Promise<{ share: number }> => ({
  share: seed * loss,
});
for (const { points } of [
  await experiment(trial, { parameters: { loss: [0.1] } }),
  await experiment(moduleUrl<typeof trial>("./trial.js"), { parameters: { loss: [0.1] } }),
])
  points[0].parameters.loss.toFixed(points[0].measures.share.mean);
// @ts-expect-error: a loss is a number
await experiment(trial, { parameters: { loss: ["high"] } });

// Stages that are added in a loop have names that no type can list.
let model: Simulation<Record<string, unknown>> = simulation().stage("hub", shorten);
for (const name of ["a", "b"]) model = model.stage(name, shorten).link(name, "hub");
model.link(["a", "b"], "a");
