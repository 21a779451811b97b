// The timer-restart work on DPDK's rte_timer. Prints restarts a second.
#include <rte_cycles.h>
#include <rte_eal.h>
#include <rte_timer.h>
#include <stdio.h>

#include "clock.h"

enum { LIVE = 1 << 20, ROUNDS = 200000 };

static struct rte_timer timers[LIVE];

int main(void) {
  char *options[] = {"timer", "--no-huge", "--no-pci", "--no-telemetry", "--no-shconf", "-m", "128", "--log-level", "1"};
  if (rte_eal_init(RTE_DIM(options), options) < 0 || rte_timer_subsystem_init() != 0) return 1;
  uint64_t ticks = 600 * rte_get_timer_hz();
  for (int i = 0; i < LIVE; i++) {
    rte_timer_init(&timers[i]);
    if (rte_timer_reset(&timers[i], ticks, SINGLE, rte_lcore_id(), NULL, NULL) != 0) return 1;
  }
  uint32_t state = 1;
  double began = now();
  for (int round = 0; round < ROUNDS; round++) {
    state = state * 1664525 + 1013904223;
    if (rte_timer_reset(&timers[state >> 12], ticks, SINGLE, rte_lcore_id(), NULL, NULL) != 0) return 1;
  }
  printf("%f\n", ROUNDS / (now() - began));
}
