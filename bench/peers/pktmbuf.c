// The packet-pool work on DPDK's rte_pktmbuf. Prints packets a second.
#include <rte_eal.h>
#include <rte_mbuf.h>
#include <stdio.h>

#include "clock.h"

enum { BURST = 32, POOL = 8191, CACHE = 256, ROUNDS = 2000000 };

int main(void) {
  char *options[] = {"pktmbuf", "--no-huge", "--no-pci", "--no-telemetry", "--no-shconf", "-m", "128", "--log-level", "1"};
  if (rte_eal_init(RTE_DIM(options), options) < 0) return 1;
  struct rte_mempool *pool = rte_pktmbuf_pool_create("pool", POOL, CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
  if (pool == NULL) return 1;
  struct rte_mbuf *burst[BURST];
  double began = 0;
  for (int round = -ROUNDS / 10; round < ROUNDS; round++) {
    if (round == 0) began = now();
    if (rte_pktmbuf_alloc_bulk(pool, burst, BURST) != 0) return 1;
    rte_pktmbuf_free_bulk(burst, BURST);
  }
  double seconds = now() - began;
  if (rte_mempool_in_use_count(pool) != 0) return 1;
  printf("%f\n", (double)ROUNDS * BURST / seconds);
}
