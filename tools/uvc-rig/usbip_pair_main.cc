// Joins usbip-vudc.0 to port 0 of vhci_hcd.0 through a socket pair, with no network and no daemon.

#include <sys/socket.h>

#include <cstdio>

namespace {

bool Tell(const char* path, const char* format, int socket) {
  FILE* file = std::fopen(path, "w");
  if (file != nullptr && std::fprintf(file, format, socket) > 0 && std::fclose(file) == 0)
    return true;
  std::perror(path);
  return false;
}

}  // namespace

int main() {
  int pair[2];
  // The words for vhci_hcd are the port, the socket, a device id, and 3 for high speed.
  const bool is_joined = socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0 &&
                         Tell("/sys/devices/platform/usbip-vudc.0/usbip_sockfd", "%d", pair[0]) &&
                         Tell("/sys/devices/platform/vhci_hcd.0/attach", "0 %d 0 3", pair[1]);
  return is_joined ? 0 : 1;
}
