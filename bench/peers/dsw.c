// The work of bench/work/scheduler.ts on DPDK's software event device, dsw. Prints events a second.
// Two workers forward 2,048 events round 64 atomic flows, 32 a call. dsw has 16 queues at most and no ordered ones, and
// what it keeps atomic is a flow, so a flow stands for each of our queues.
#define ALLOW_EXPERIMENTAL_API
#include <rte_eal.h>
#include <rte_eventdev.h>
#include <rte_launch.h>
#include <rte_lcore.h>
#include <stdatomic.h>
#include <stdio.h>

#include "clock.h"

enum { WORKERS = 2, FLOWS = 64, BURST = 32, EVENTS = FLOWS * BURST };
static const double WARM_UP_SECONDS = 0.2, SECONDS = 0.6;

static struct {
  _Alignas(128) uint64_t forwarded;
  uint64_t drained;
} counts[WORKERS];
static double start;
static atomic_int stopped;

static int work(void *argument) {
  uint8_t port = (uintptr_t)argument;
  struct rte_event events[BURST];
  double time = now();
  for (unsigned round = 0; time < start + SECONDS; round++) {
    uint16_t count = rte_event_dequeue_burst(0, port, events, BURST, 0);
    for (int i = 0; i < count; i++) {
      events[i].flow_id = (events[i].flow_id + 1) % FLOWS;
      events[i].op = RTE_EVENT_OP_FORWARD;
    }
    for (uint16_t sent = 0; sent < count;) sent += rte_event_enqueue_forward_burst(0, port, events + sent, count - sent);
    if (time >= start) counts[port].forwarded += count;
    if (round % 64 == 0) time = now();
  }
  // Every event must still be there.
  for (atomic_fetch_add(&stopped, 1); atomic_load(&stopped) < WORKERS || now() < start + SECONDS + 0.1;) {
    counts[port].drained += rte_event_dequeue_burst(0, port, events, BURST, 0);
    rte_event_maintain(0, port, RTE_EVENT_DEV_MAINT_OP_FLUSH);
  }
  return 0;
}

int main(void) {
  char *options[] = {"dsw", "-l", "0-1", "--vdev", "event_dsw0", "--no-huge", "--no-pci", "--no-telemetry", "--no-shconf", "-m", "256", "--log-level", "1"};
  if (rte_eal_init(RTE_DIM(options), options) < 0) return 1;
  struct rte_event_dev_config device = {.nb_event_queues = 1,
                                        .nb_event_ports = WORKERS,
                                        .nb_events_limit = 4 * EVENTS,
                                        .nb_event_queue_flows = FLOWS,
                                        .nb_event_port_dequeue_depth = BURST,
                                        .nb_event_port_enqueue_depth = BURST};
  struct rte_event_queue_conf queue = {.nb_atomic_flows = FLOWS, .schedule_type = RTE_SCHED_TYPE_ATOMIC};
  struct rte_event_port_conf port = {.new_event_threshold = 2 * EVENTS, .dequeue_depth = BURST, .enqueue_depth = BURST};
  if (rte_event_dev_configure(0, &device) != 0 || rte_event_queue_setup(0, 0, &queue) != 0) return 1;
  for (int i = 0; i < WORKERS; i++)
    if (rte_event_port_setup(0, i, &port) != 0 || rte_event_port_link(0, i, NULL, NULL, 0) != 1) return 1;
  if (rte_event_dev_start(0) != 0) return 1;
  for (int i = 0; i < EVENTS; i++) {
    struct rte_event event = {.flow_id = i / BURST, .op = RTE_EVENT_OP_NEW, .sched_type = RTE_SCHED_TYPE_ATOMIC};
    if (rte_event_enqueue_new_burst(0, 0, &event, 1) != 1) return 1;
  }
  start = now() + WARM_UP_SECONDS;
  rte_eal_remote_launch(work, (void *)1, 1);
  work((void *)0);
  rte_eal_mp_wait_lcore();
  if (counts[0].drained + counts[1].drained != EVENTS) return 1;
  printf("%f\n", (counts[0].forwarded + counts[1].forwarded) / SECONDS);
}
