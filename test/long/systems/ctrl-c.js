// Preloaded, this acts out Ctrl-C when the parent sends a message, since on Windows a parent can send no signal.
process.once("message", () => {
  process.disconnect();
  process.emit("SIGINT", "SIGINT");
});
