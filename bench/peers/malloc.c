// The buddy work on the C library's malloc. Prints pairs of free and allocate a second.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "clock.h"

enum { LIVE = 1024, ROUNDS = 8000000 };

static uint32_t state = 1;
static uint32_t next_random(void) { return (state = state * 1664525 + 1013904223) >> 8; }
static size_t next_size(void) { return 32 + next_random() % 4065; }

int main(void) {
  static volatile char *live[LIVE];
  for (int i = 0; i < LIVE; i++) live[i] = malloc(next_size());
  double began = 0;
  for (int round = -ROUNDS / 10; round < ROUNDS; round++) {
    if (round == 0) began = now();
    uint32_t slot = next_random() >> 14;
    free((void *)live[slot]);
    if ((live[slot] = malloc(next_size())) == NULL) return 1;
    *live[slot] = 1;
  }
  printf("%f\n", ROUNDS / (now() - began));
}
