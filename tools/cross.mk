# The rules behind tools/cross, which sets the variables.

VPATH = bazel-bin
CXX = $(TRIPLET)-g++-12
# The ABI note is about compilers before GCC 7. Bazel's build checks the warnings.
COMMON = -std=c++20 -O2 -w -Wno-psabi -D_GNU_SOURCE -I.
CXXFLAGS = $(COMMON) -D_FILE_OFFSET_BITS=64 -Ibazel-bin -isystem $(LIBRARIES)/include \
  -ffunction-sections -fdata-sections
# As in tools/bazel/preload.bzl.
PRELOAD = $(COMMON) -U_FORTIFY_SOURCE -fno-exceptions -fno-rtti -fno-threadsafe-statics \
  -fasynchronous-unwind-tables -fvisibility=hidden -ftls-model=initial-exec -fPIC -shared \
  -static-libgcc -Wl,-z,defs,-z,now,--as-needed,-Bsymbolic,--exclude-libs,ALL
PRELOAD_HEADERS = $(wildcard base/clock.h schema/*.h intercept/*.h tracer/*.h replay/server/protocol.h \
  */preload/*.h)
OBJECTS = $(SOURCES:%.cc=$(OUT)/%.o)

.PHONY: all tests
all: $(OUT)/v4l2-tape $(OUT)/libv4l2-tape-record.so
ifeq ($(TRIPLET),aarch64-linux-gnu)
all: $(OUT)/libv4l2-tape-record32.so
endif
tests: $(OUT)/libv4l2-tape-replay.so $(OUT)/exercise

$(OUT)/v4l2-tape: $(OBJECTS)
	$(CXX) -s -o $@ $^ -Wl,--gc-sections -L$(LIBRARIES)/lib/$(TRIPLET) -pthread \
	  -Wl,--start-group -l:libprotobuf.a $(ABSL) -Wl,--end-group -l:libzstd.a -l:libxxhash.a

$(OUT)/cli/options.o: CXXFLAGS += -O0
$(OUT)/%.o: %.cc
	mkdir -p $(@D)
	$(CXX) $(CXXFLAGS) -MMD -MP -c -o $@ $<

$(OUT)/libv4l2-tape-record32.so: CXX = arm-linux-gnueabihf-g++-12
$(OUT)/libv4l2-tape-record.so $(OUT)/libv4l2-tape-record32.so: $(RECORD) $(PRELOAD_HEADERS)
	mkdir -p $(@D)
	$(subst g++,gcc,$(CXX)) $(PRELOAD) -o $@ $(RECORD)

$(OUT)/libv4l2-tape-replay.so: $(REPLAY) $(PRELOAD_HEADERS)
	$(subst g++,gcc,$(CXX)) $(PRELOAD) -o $@ $(REPLAY)

$(OUT)/exercise: $(addprefix tests/programs/,exercise.cc fragile.cc storm.cc stream.cc node.h)
	$(CXX) $(COMMON) -pthread -o $@ $(filter %.cc,$^)

-include $(OBJECTS:.o=.d)
