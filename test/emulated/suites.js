// What `npm run test:arm` and `npm run test:windows` run. Each has about five minutes of one core.
//
// A key is a test file. Its value is ALL, or a pattern for the full names of the tests to run, and the others are
// reported as skipped. Tests are left out for time, unless a comment gives another reason. Those that need root, /proc,
// signals or a Linux program skip themselves on Windows.
const ALL = /(?:)/;
const allBut = (pattern) => new RegExp(`^(?!.*(?:${pattern.source}))`);

/** qemu is some twenty times slower, and takes seconds to start a thread or a process, so this is a sample of each subject. */
const arm = {
  "kernel/kernel": ALL,
  "rings/ring": allBut(/bounded queue|keeps the process alive|with single writers/),
  "rings/record-ring": ALL,
  "rings/threads": /all cores.*(events.*3\+2|records.*4\+1)/,
  "pool/event-pool": allBut(/no event is handed out twice/),
  "pool/memory-pool": ALL,
  "pool/threads": /all cores never get the same element/,
  "timer/timer-pool": allBut(/ten million|agenda/),
  "timer/threads": /all cores on a monotonic/,
  "sched/scheduler": allBut(/10,000 queues/),
  "sched/threads": /all cores on ordered/,
  "pipeline/pipeline": /^on threads order is restored|^inline/,
  "pipeline/ending": /^on threads stop|^inline/,
  "pipeline/restart": /keeps the input's order through deaths/,
  "recovery/supervise": /when it is terminated|terminated inside the scheduler/,
  "pktio/capture": /^reading|^writing what is written as pcapng/,
  "pktio/port": ALL,
  // The test of every length cannot pass, since qemu 7.2 does not pass an empty datagram on to the kernel.
  "pktio/udp":
    /^with recvmmsg and sendmmsg (VXLAN|what the pool|timestamps)|^with node:dgram VXLAN|^a large datagram/,
  "cli/flows": /^with 1 workers a file cut short/,
  "cli/process": /^with 0 workers Ctrl-C drains/,
  "cli/pipe": /^closing|^an end that has closed/,
  "bus/bus": ALL,
  "bus/links": /^over Unix sockets three buses|^closing a link/,
  "simulation/links": allBut(/xxyz|drains by itself/),
  "simulation/time": /^virtual time/,
};

const windows = {
  "long/systems": ALL,
  "shm/arena": ALL,
  "shm/dispose": ALL,
  "rings/ring": ALL,
  "rings/record-ring": ALL,
  "rings/termination": ALL,
  "rings/threads": /all cores/,
  "pool/event-pool": ALL,
  "pool/memory-pool": ALL,
  "pool/threads": /all cores/,
  "timer/timer-pool": ALL,
  "timer/threads": ALL,
  "sched/scheduler": ALL,
  "sched/threads": /all cores/,
  "pipeline/pipeline": ALL,
  "pipeline/burst": ALL,
  "pipeline/ending": ALL,
  "pipeline/events": ALL,
  "pipeline/observe": ALL,
  "pipeline/restart": ALL,
  "pipeline/taps": ALL,
  "messages/async": ALL,
  "messages/bus": ALL,
  "recovery/supervise": ALL,
  "pktio/capture": ALL,
  "pktio/names": ALL,
  "pktio/offload": ALL,
  "pktio/port": ALL,
  "pktio/ranges": ALL,
  "pktio/udp": ALL,
  "long/merge": ALL,
  "long/ipfix": ALL,
  "long/forward-stages": ALL,
  "cli/flows": allBut(/come from '/),
  "cli/forward": ALL,
  "cli/pipe": ALL,
  "cli/process": ALL,
  "cli/watch": ALL,
  "bus/bus": ALL,
  "bus/links": ALL,
  "simulation/experiments": ALL,
  "simulation/links": ALL,
  "simulation/ports": ALL,
  "simulation/simulation": ALL,
  "simulation/time": ALL,
};

export const SUITES = { arm, windows };
