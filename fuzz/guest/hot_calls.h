// SPDX-License-Identifier: MIT OR GPL-2.0
//
// Removes the calls of coverage hooks from loops over pixels. Under emulation those calls take most
// of the time of a frame, and after their first run they report nothing new.

#ifndef V4L2_TAPE_FUZZ_GUEST_HOT_CALLS_H_
#define V4L2_TAPE_FUZZ_GUEST_HOT_CALLS_H_

#include <linux/kfifo.h>
#include <linux/module.h>
#include <linux/vmalloc.h>
#include <linux/workqueue.h>

#ifdef CONFIG_X86_64

// A call is hot if it runs this often in one input. Loops over controls or formats stay far below.
#define HOT_COUNT 10000
#define CALL_SIZE 5
#define CALL_OPCODE 0xe8
// `test $number, %eax` is as long as a call, and changes only flags. So one byte can be written
// while another processor runs the code.
#define TEST_OPCODE 0xa9

// Indexed by a hash of the address: the input's round in the top byte, and the count below it.
static u32 call_counts[1 << 18];
static DEFINE_KFIFO(hot_calls, unsigned long, 1024);
static DEFINE_SPINLOCK(hot_calls_lock);

static void remove_hot_calls(struct work_struct* work) {
  unsigned long end;

  while (kfifo_out_spinlocked(&hot_calls, &end, 1, &hot_calls_lock)) {
    const u8* const call = (u8*)end - CALL_SIZE;
    struct page* page = vmalloc_to_page(call);
    u8* writable;

    if (!page || *call != CALL_OPCODE || !within_module(end + *(s32*)(call + 1), THIS_MODULE))
      continue;
    writable = vmap(&page, 1, VM_MAP, PAGE_KERNEL);
    if (writable) WRITE_ONCE(writable[offset_in_page(call)], TEST_OPCODE);
    vunmap(writable);
  }
}

static DECLARE_WORK(hot_calls_work, remove_hot_calls);

static noinline void note_hot_call(unsigned long end) {
  kfifo_in_spinlocked(&hot_calls, &end, 1, &hot_calls_lock);
  schedule_work(&hot_calls_work);
}

// `end` is the address that the hook returns to.
static __always_inline void count_call(unsigned long end, u8 round) {
  u32* const count = &call_counts[end / 4 % ARRAY_SIZE(call_counts)];

  if (unlikely(*count >> 24 != round)) *count = (u32)round << 24;
  if (unlikely((++*count & 0xffffff) == HOT_COUNT)) note_hot_call(end);
}

#else

static __always_inline void count_call(unsigned long end, u8 round) {}

#endif

#endif  // V4L2_TAPE_FUZZ_GUEST_HOT_CALLS_H_
