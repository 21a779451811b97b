export type { FieldType, FieldValue, Fields, RecordInput, RecordObject } from "./fields.js";
export { paddedLength } from "./fields.js";
export { hashBytes, hashText } from "./hash.js";
export { type Layout, layoutOf, TAG_SIZE, variableOffset } from "./layout.js";
export { type Address, Message } from "./message.js";
export { decodeObject, type Encoded, encodeObject } from "./objects.js";
export { MessagePlace, type BurstOfPlace } from "./message-place.js";
export { MemoryPlace, PLACE } from "./places.js";
export { checkRecord, defineRecord, type FieldKey, recordByTag, RecordType } from "./record.js";
export {
  createMemoryView,
  fieldNamed,
  type MessageView,
  type TypedMessage,
  type UserAreaView,
} from "./views.js";
