// The least latency that this machine allows: one spinning thread hands numbers to another, evenly spaced.
// Usage: handoff RATE SECONDS. Prints the median, 99th and 99.9th percentile in nanoseconds, each timed from when it was due.
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

#include "clock.h"

static _Alignas(128) atomic_long published;
static _Alignas(128) double start;
static double rate;
static long count;
static float *latencies;

static void *receive(void *unused) {
  for (long next = 0; next < count;) {
    long end = atomic_load_explicit(&published, memory_order_acquire);
    if (end == next) continue;
    for (double time = now(); next < end; next++) latencies[next] = time - (start + next / rate);
  }
  return unused;
}

static int compare(const void *a, const void *b) { return (*(float *)a > *(float *)b) - (*(float *)a < *(float *)b); }

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  rate = atof(argv[1]);
  count = rate * atof(argv[2]);
  latencies = malloc(count * sizeof *latencies);
  if (count < 1000 || latencies == NULL) return 1;
  for (long i = 0; i < count; i++) latencies[i] = -1;
  // Long enough for the system to put the two threads on different cores.
  start = now() + 0.3;
  pthread_t receiver;
  if (pthread_create(&receiver, NULL, receive, NULL) != 0) return 1;
  for (long sent = 0; sent < count;) {
    double time = now();
    long due = time < start ? 0 : (long)((time - start) * rate) + 1;
    if (due > sent) atomic_store_explicit(&published, sent = due < count ? due : count, memory_order_release);
  }
  pthread_join(receiver, NULL);
  qsort(latencies, count, sizeof *latencies, compare);
  if (latencies[0] < -1e-6) return 1;
  printf("%f %f %f\n", 1e9 * latencies[count / 2], 1e9 * latencies[count / 100 * 99], 1e9 * latencies[count / 1000 * 999]);
}
