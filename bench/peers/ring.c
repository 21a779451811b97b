// The work of src/cli/bench/ring-work.ts on DPDK's rte_ring. Usage: ring single|many PAIRS COUNT CAPACITY
// Prints words a second. A ring in plain memory needs no EAL.
#include <pthread.h>
#include <rte_pause.h>
#include <rte_ring.h>
#include <rte_ring_elem.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "clock.h"

enum { BURST = 32, MOST_PAIRS = 8, CROWDED_SECONDS = 1 };

struct reader {
  _Alignas(128) uint32_t sum;
  volatile uint32_t left;
};

static struct rte_ring *ring;
static pthread_barrier_t start;
static uint32_t count;
static int many, crowded;

// With more threads than cores, spinning would only keep the awaited thread off its core.
static inline void relax(void) { crowded ? (void)sched_yield() : rte_pause(); }

static void *write_words(void *unused) {
  uint32_t words[BURST] = {0};
  pthread_barrier_wait(&start);
  for (uint32_t next = 0; next < count; next += BURST) {
    words[0] = next;
    words[BURST - 1] = next + BURST - 1;
    for (unsigned sent = 0, n; sent < BURST; sent += n) {
      n = many ? rte_ring_mp_enqueue_burst_elem(ring, words + sent, 4, BURST - sent, NULL)
               : rte_ring_sp_enqueue_burst_elem(ring, words + sent, 4, BURST - sent, NULL);
      if (n == 0) relax();
    }
  }
  return unused;
}

static void *read_words(void *argument) {
  struct reader *reader = argument;
  uint32_t words[BURST], sum = 0;
  pthread_barrier_wait(&start);
  for (uint32_t left = count, n; left > 0; left -= n) {
    unsigned most = left < BURST ? left : BURST;
    n = many ? rte_ring_mc_dequeue_burst_elem(ring, words, 4, most, NULL)
             : rte_ring_sc_dequeue_burst_elem(ring, words, 4, most, NULL);
    if (n == 0) relax();
    else sum += (words[0] + words[n - 1]) * (n / 2);
    if (crowded) reader->left = left - n;
  }
  reader->sum = sum;
  return NULL;
}

static double run(int pairs) {
  pthread_t threads[2 * MOST_PAIRS];
  static struct reader readers[MOST_PAIRS];
  uint32_t sum = 0;
  pthread_barrier_init(&start, NULL, 2 * pairs + 1);
  for (int i = 0; i < pairs; i++) {
    readers[i].left = count;
    pthread_create(&threads[2 * i], NULL, write_words, NULL);
    pthread_create(&threads[2 * i + 1], NULL, read_words, &readers[i]);
  }
  // Each on a core of its own where there are enough, as DPDK runs its threads.
  for (int i = 0; i < 2 * pairs && !crowded; i++) {
    cpu_set_t core;
    CPU_ZERO(&core);
    CPU_SET(i, &core);
    pthread_setaffinity_np(threads[i], sizeof core, &core);
  }
  pthread_barrier_wait(&start);
  double began = now();
  // rte_ring spins on a thread that is off its core, and could take hours. Report how far it got.
  for (double left = 1; crowded && left > 0;) {
    usleep(1000);
    left = 0;
    for (int i = 0; i < pairs; i++) left += readers[i].left;
    if (now() - began < CROWDED_SECONDS) continue;
    printf("%f\n", ((double)count * pairs - left) / (now() - began));
    exit(0);
  }
  for (int i = 0; i < 2 * pairs; i++) pthread_join(threads[i], NULL);
  double seconds = now() - began;
  for (int i = 0; i < pairs; i++) sum += readers[i].sum;
  if (sum != (uint32_t)((uint64_t)count * (count - 1) / 2 * pairs)) exit(1);
  return (double)count * pairs / seconds;
}

int main(int argc, char **argv) {
  if (argc != 5 || atoi(argv[2]) > MOST_PAIRS) return 2;
  int pairs = atoi(argv[2]), capacity = atoi(argv[4]);
  many = strcmp(argv[1], "many") == 0;
  crowded = 2 * pairs > sysconf(_SC_NPROCESSORS_ONLN);
  ring = aligned_alloc(4096, RTE_ALIGN(rte_ring_get_memsize_elem(4, 2 * capacity), 4096));
  if (rte_ring_init(ring, "ring", capacity, RING_F_EXACT_SZ | (many ? 0 : RING_F_SP_ENQ | RING_F_SC_DEQ)) != 0) return 1;
  count = atoi(argv[3]) / 10;
  if (!crowded) run(pairs);
  count = atoi(argv[3]);
  printf("%f\n", run(pairs));
}
