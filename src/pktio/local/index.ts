// How one user's processes on one host find each other, for pipes and bus links.
export { checkPlainName, meetingDirectory } from "./directory.js";
export { connectLocal, listenUnannounced, sweepUnannounced, UNANNOUNCED_LENGTH } from "./sockets.js";
export { patiently } from "./patience.js";
