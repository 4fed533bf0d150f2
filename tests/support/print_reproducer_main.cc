// Prints the C program that the driver fuzzer would write for the calls of a trace.

#include <iostream>

#include "fuzz/reproducer.h"
#include "schema/file/trace_reader.h"

int main(int argc, char** argv) {
  using namespace v4l2tape;
  if (argc != 2) return 2;
  const auto reader = TraceReader::Open(argv[1]);
  pb::Trace calls;
  const absl::Status read =
      !reader.ok() ? reader.status() : (*reader)->ForEach([&](const pb::Event& event, uint64_t) {
        *calls.add_events() = event;
      });
  if (!read.ok()) {
    std::cerr << read << "\n";
    return 2;
  }
  std::cout << fuzz::ReproducerOf(calls, argv[1]);
}
