// SPDX-License-Identifier: MIT OR GPL-2.0
//
// Collects coverage from instrumented drivers into the memory that a guest shares with its host.
//
// The drivers are compiled as for KCOV, which would itself miss a driver's own threads. A kernel
// with KCOV has its own __sanitizer_cov_* functions, so there the drivers' calls are renamed to
// v4l2_tape_*.
//
// /dev/v4l2-tape-guest maps the shared memory, which is QEMU's ivshmem device. Writing to it clears
// the list of blocks, and reading gives that list. With no such device the list is in kernel
// memory.

#include <linux/io.h>
#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/pci.h>
#include <linux/vmalloc.h>

#include "coverage_area.h"
#include "hot_calls.h"

#define IVSHMEM_VENDOR 0x1af4
#define IVSHMEM_DEVICE 0x1110
#define IVSHMEM_MEMORY_BAR 2

static struct coverage_area* area;
static struct pci_dev* shared;

static __always_inline u32 take_index(u32* count) { return atomic_fetch_inc((atomic_t*)count); }

#define EXPORTED(name, ...) \
  void name(__VA_ARGS__);   \
  EXPORT_SYMBOL(name);      \
  notrace void name(__VA_ARGS__)
#ifdef CONFIG_KCOV
#define HOOK(name, ...) EXPORTED(v4l2_tape_##name, __VA_ARGS__)
#else
#define HOOK(name, ...) EXPORTED(__sanitizer_cov_##name, __VA_ARGS__)
#endif

HOOK(trace_pc, void) {
  const u32 address = _RET_IP_;
  u8* const last_round = &area->last_round_at[address / 4 % sizeof(area->last_round_at)];
  u32 index;

  count_call(_RET_IP_, area->round);
  if (likely(*last_round == area->round)) return;
  *last_round = area->round;
  index = take_index(&area->block_count);
  if (index < COVERAGE_MOST_BLOCKS) area->blocks[index] = address;
}

static notrace void list_comparison(u64 a, u64 b) {
  const u32 index = take_index(&area->comparison_count);

  if (index >= COVERAGE_MOST_COMPARISONS) return;
  area->comparisons[index][0] = a;
  area->comparisons[index][1] = b;
}

// Keeps a loop from filling the list.
static __always_inline bool has_room(u32 address) {
  u8* const count = &area->comparisons_at[address / 4 % sizeof(area->comparisons_at)];

  return *count < COVERAGE_MOST_COMPARISONS_AT_A_SITE && ++*count;
}

#define COMPARISON_HOOK(name, type)                                                       \
  HOOK(name, type a, type b) {                                                            \
    count_call(_RET_IP_, area->round);                                                    \
    if (unlikely(area->comparing) && a != b && has_room(_RET_IP_)) list_comparison(a, b); \
  }

COMPARISON_HOOK(trace_cmp1, u8)
COMPARISON_HOOK(trace_cmp2, u16)
COMPARISON_HOOK(trace_cmp4, u32)
COMPARISON_HOOK(trace_cmp8, u64)
COMPARISON_HOOK(trace_const_cmp1, u8)
COMPARISON_HOOK(trace_const_cmp2, u16)
COMPARISON_HOOK(trace_const_cmp4, u32)
COMPARISON_HOOK(trace_const_cmp8, u64)

// `cases` holds their number, their width in bits, and then their values.
HOOK(trace_switch, u64 value, const u64* cases) {
  count_call(_RET_IP_, area->round);
  if (likely(!area->comparing) || !has_room(_RET_IP_)) return;
  for (u64 i = 0; i < cases[0]; i++) list_comparison(cases[2 + i], value);
}

static ssize_t read_blocks(struct file* file, char __user* to, size_t size, loff_t* position) {
  const size_t count = min_t(u32, area->block_count, COVERAGE_MOST_BLOCKS);

  return simple_read_from_buffer(to, size, position, area->blocks, count * sizeof(u32));
}

static ssize_t clear_blocks(struct file* file, const char __user* from, size_t size,
                            loff_t* position) {
  memset(area->last_round_at, 0, sizeof(area->last_round_at));
  area->block_count = 0;
  return size;
}

static int map_shared_memory(struct file* file, struct vm_area_struct* mapping) {
  if (!shared) return -ENODEV;
  return vm_iomap_memory(mapping, pci_resource_start(shared, IVSHMEM_MEMORY_BAR),
                         pci_resource_len(shared, IVSHMEM_MEMORY_BAR));
}

static const struct file_operations operations = {
    .owner = THIS_MODULE,
    .read = read_blocks,
    .write = clear_blocks,
    .mmap = map_shared_memory,
};

static struct miscdevice node = {
    .minor = MISC_DYNAMIC_MINOR,
    .name = "v4l2-tape-guest",
    .fops = &operations,
};

// It has no exit function: the VM ends first.
static int __init guest_init(void) {
  shared = pci_get_device(IVSHMEM_VENDOR, IVSHMEM_DEVICE, NULL);
  if (!shared) {
    area = vzalloc(sizeof(*area));
  } else if (pci_enable_device(shared) == 0) {
    area = memremap(pci_resource_start(shared, IVSHMEM_MEMORY_BAR),
                    pci_resource_len(shared, IVSHMEM_MEMORY_BAR), MEMREMAP_WB);
  }
  if (!area) return -ENOMEM;
  area->round = 1;
  return misc_register(&node);
}

module_init(guest_init);
MODULE_DESCRIPTION("Coverage and shared memory for v4l2-tape's driver fuzzer");
MODULE_LICENSE("Dual MIT/GPL");
