// What the instrumented drivers of a guest have run. The guest's module (module.c) writes it, and
// the fuzzer reads it from outside. This header is C.

#ifndef V4L2_TAPE_FUZZ_GUEST_COVERAGE_AREA_H_
#define V4L2_TAPE_FUZZ_GUEST_COVERAGE_AREA_H_

#include <linux/types.h>

enum {
  COVERAGE_MOST_BLOCKS = 1 << 16,
  COVERAGE_MOST_COMPARISONS = 1 << 12,
  COVERAGE_MOST_COMPARISONS_AT_A_SITE = 16,
};

struct coverage_area {
  // A block is listed once for each value of `round`, which is never 0.
  __u32 round;
  __u32 block_count;       // It can exceed the size of `blocks`.
  __u32 comparing;         // Comparisons are listed only while this is set.
  __u32 comparison_count;  // It can exceed the size of `comparisons`.
  // The low half of each block's address.
  __u32 blocks[COVERAGE_MOST_BLOCKS];
  // The two operands, where they differed.
  __u64 comparisons[COVERAGE_MOST_COMPARISONS][2];
  // Both are indexed by a quarter of the address, modulo their size.
  __u8 comparisons_at[1 << 16];
  __u8 last_round_at[1 << 22];
};

#endif  // V4L2_TAPE_FUZZ_GUEST_COVERAGE_AREA_H_
