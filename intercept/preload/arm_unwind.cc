// On 32-bit ARM, unwind tables name these routines only to make the linker include an unwinder.
// The program's own unwinder never calls our copies, so they are empty and are not exported.

#ifdef __arm__
extern "C" {
[[gnu::used]] void __aeabi_unwind_cpp_pr0() {}
[[gnu::used]] void __aeabi_unwind_cpp_pr1() {}
}
#endif
