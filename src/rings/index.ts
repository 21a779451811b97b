export { formatRing, type Sharing } from "./base.js";
export type { ReaderOptions, RingReader } from "./reader.js";
export type { RecordHandler, RecordReader } from "./record-reader.js";
export { RecordRing, type RecordRingOptions } from "./record-ring.js";
export type { RecordWriter } from "./record-writer.js";
export { EventRing, Ring, type RingOptions } from "./ring.js";
export type { RingWriter, WriterOptions } from "./writer.js";
