#include "replay/server/uevent_listeners.h"

#include <linux/netlink.h>
#include <sys/socket.h>

#include "base/status.h"
#include "replay/server/protocol.h"
#include "replay/server/session_socket.h"

namespace v4l2tape {
namespace {

// Invalid where a sandbox has no such sockets.
UniqueFd OpenHostUevents() {
  UniqueFd host(
      socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_KOBJECT_UEVENT));
  sockaddr_nl address{.nl_family = AF_NETLINK, .nl_groups = wire::kKernelGroup | wire::kUdevGroup};
  const bool bound =
      host && bind(host.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0;
  return bound ? std::move(host) : UniqueFd();
}

bool IsAboutHiddenNode(std::string_view message) {
  using std::string_view_literals::operator""sv;
  return message.find("SUBSYSTEM=video4linux\0"sv) != std::string_view::npos ||
         message.find("SUBSYSTEM=media\0"sv) != std::string_view::npos;
}

// Returns false if the listener has closed its socket.
bool ReadSubscriptions(int socket, uint32_t& groups) {
  wire::UeventGroups change;
  ssize_t size = 0;
  while ((size = recv(socket, &change, sizeof change, MSG_TRUNC)) > 0) {
    if (size == sizeof change) groups = (groups & ~change.left) | change.joined;
  }
  return size < 0 && errno == EAGAIN;
}

}  // namespace

absl::StatusOr<UeventListeners> UeventListeners::Create(const std::string& folder) {
  ASSIGN_OR_RETURN(UniqueFd socket, ListenIn(folder, wire::kUeventSocket, SOCK_SEQPACKET));
  return UeventListeners(std::move(socket));
}

void UeventListeners::AddTo(std::vector<pollfd>& polled) const {
  polled.push_back({socket_.get(), POLLIN, 0});
  if (host_) polled.push_back({host_.get(), POLLIN, 0});
  // Subscriptions are read before each message is sent, so only a close is waited for.
  for (const Listener& listener : listeners_) polled.push_back({listener.socket.get(), 0, 0});
}

void UeventListeners::Serve() {
  while (UniqueFd socket{accept4(socket_.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK)}) {
    const int room = 4 << 20;
    setsockopt(socket.get(), SOL_SOCKET, SO_SNDBUF, &room, sizeof room);
    listeners_.push_back({std::move(socket)});
    if (!host_) host_ = OpenHostUevents();
  }
  listeners_.remove_if(
      [](Listener& each) { return !ReadSubscriptions(each.socket.get(), each.groups); });
  if (host_) PassOnHostEvents();
}

void UeventListeners::PassOnHostEvents() {
  std::string bytes(64 << 10, '\0');
  for (;;) {
    sockaddr_nl sender{};
    socklen_t sender_size = sizeof sender;
    const ssize_t size = recvfrom(host_.get(), bytes.data(), bytes.size(), 0,
                                  reinterpret_cast<sockaddr*>(&sender), &sender_size);
    if (size <= 0) return;
    // Only the kernel and root can send to a group.
    const std::string_view message(bytes.data(), size);
    if (sender.nl_groups != 0 && !IsAboutHiddenNode(message)) Deliver(message);
  }
}

void UeventListeners::Send(const std::vector<std::string>& messages) {
  Serve();
  for (const std::string& message : messages) Deliver(message);
}

void UeventListeners::Deliver(std::string_view message) const {
  const bool is_udev = message.starts_with({wire::kUdevPrefix, sizeof wire::kUdevPrefix});
  for (const Listener& listener : listeners_) {
    if ((listener.groups & (is_udev ? wire::kUdevGroup : wire::kKernelGroup)) != 0)
      send(listener.socket.get(), message.data(), message.size(), MSG_NOSIGNAL);
  }
}

}  // namespace v4l2tape
