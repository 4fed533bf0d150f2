#include "replay/server/server.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "base/status.h"
#include "intercept/call_events.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/encode.h"

namespace v4l2tape {

absl::StatusOr<std::unique_ptr<Server>> Server::Create(const std::string& folder, Device& device) {
  ASSIGN_OR_RETURN(FileTree tree, FileTree::Create(folder, device.Files()));
  // The folder's path may be too long for sun_path, so bind through /proc/self/fd.
  ASSIGN_OR_RETURN(const UniqueFd place, OpenFile(folder, O_PATH));
  sockaddr_un address{.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/socket", place.get());
  UniqueFd listener(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  if (!listener ||
      bind(listener.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener.get(), SOMAXCONN) != 0) {
    return ErrnoError("cannot listen in ", folder);
  }
  return std::unique_ptr<Server>(new Server(device, std::move(tree), std::move(listener)));
}

absl::StatusOr<Server::NodeSocket> Server::MakeNodeSocket(int flags) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) {
    return ErrnoError("cannot make a descriptor for a node");
  }
  NodeSocket node_socket{UniqueFd(ends[0]), UniqueFd(ends[1])};
  // A read that bypasses the preload then gets end-of-file instead of blocking forever.
  shutdown(ends[0], SHUT_WR);
  fcntl(ends[1], F_SETFL, flags & O_NONBLOCK);
  struct stat status {};
  fstat(ends[1], &status);
  node_socket.handle = status.st_ino;
  return node_socket;
}

absl::Status Server::Register(NodeSocket& node_socket, const std::string& device, bool is_node) {
  files_[node_socket.handle] = {std::move(node_socket.ours), device};
  return tree_.AddHandle(node_socket.handle, is_node ? device : "");
}

absl::StatusOr<std::map<int, UniqueFd>> Server::OpenInherited() {
  std::map<int, UniqueFd> descriptors;
  for (const pb::Event& event : device_.InheritedOpens()) {
    ASSIGN_OR_RETURN(NodeSocket node_socket,
                     MakeNodeSocket(event.open().nonblocking() ? O_NONBLOCK : 0));
    Call call{.event = event, .began = Now()};
    call.event.set_handle(node_socket.handle);
    ASSIGN_OR_RETURN(const std::optional<pb::Event> answer, device_.Answer(call));
    if (!answer) continue;
    RETURN_IF_ERROR(Register(node_socket, event.device(), /*is_node=*/true));
    descriptors[event.fd()] = std::move(node_socket.theirs);
  }
  return descriptors;
}

std::string Server::DeviceOf(uint32_t handle) const {
  const auto found = files_.find(handle);
  return found == files_.end() ? "" : found->second.device;
}

absl::Status Server::Listen(int other_fd) {
  std::vector<pollfd> fds = {{other_fd, POLLIN, 0}, {listener_.get(), POLLIN, 0}};
  for (const auto& [handle, file] : files_) fds.push_back({file.socket.get(), 0, 0});
  for (const OpenCall& each : open_calls_) fds.push_back({each.caller.fd(), POLLIN, 0});
  const std::optional<Nanos> wake = device_.WakeTime(OldestCall() != nullptr);
  const timespec timeout =
      ToTimespec(std::clamp<Nanos>(wake ? *wake - Now() : kSecond, 0, kSecond));
  if (ppoll(fds.data(), fds.size(), &timeout, nullptr) < 0 && errno != EINTR) {
    return ErrnoError("cannot wait for the command");
  }
  auto polled = fds.begin() + 2;
  std::erase_if(files_, [&](const auto& file) {
    if ((polled++)->revents == 0) return false;
    device_.Close(file.first);
    buffers_.Close(file.first);
    tree_.RemoveHandle(file.first);
    return true;
  });
  for (OpenCall& open_call : open_calls_) {
    if ((polled++)->revents == 0) continue;
    const bool is_new = !open_call.caller.greeted();
    open_call.caller.Listen();
    if (is_new && open_call.caller.greeted()) RETURN_IF_ERROR(Begin(open_call));
  }
  open_calls_.remove_if([](const OpenCall& each) { return each.caller.gone(); });
  if (fds[1].revents == 0) return absl::OkStatus();
  UniqueFd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
  if (!socket) return errno == EAGAIN ? absl::OkStatus() : ErrnoError("cannot take a call");
  OpenCall& open_call = open_calls_.emplace_back(OpenCall{Caller(std::move(socket))});
  open_call.caller.Listen();  // The greeting is usually there already.
  return open_call.caller.greeted() ? Begin(open_call) : absl::OkStatus();
}

absl::Status Server::Begin(OpenCall& open_call) {
  Caller& caller = open_call.caller;
  const wire::Call& given = caller.greeting().call;
  Call& call = open_call.call;
  call = {.event = EventFor(given, caller.payload()),
          .nonblocking = (given.flags & O_NONBLOCK) != 0,
          .began = Now()};
  pb::Event& event = call.event;
  event.set_pid(caller.pid());
  event.set_tid(caller.greeting().tid);
  event.set_device(event.has_open() ? tree_.DeviceAt(caller.payload()) : DeviceOf(given.handle));
  for (int i = 0; i < event.wait().entries_size(); ++i) {
    pb::Wait::Entry& entry = *event.mutable_wait()->mutable_entries(i);
    entry.set_device(DeviceOf(entry.handle()));
  }
  if (event.has_ioctl()) {
    open_call.argument =
        DescribeIoctl(given, caller, device_.DecodeContextOf(event.device()), &event);
  }
  if (OffersBuffer(event) && device_.ChecksMemory())
    call.memory_sizes = MemorySizes(event.ioctl().before().buffer(), caller);
  if (event.has_open()) {
    ASSIGN_OR_RETURN(open_call.node_socket, MakeNodeSocket(static_cast<int>(given.flags)));
    event.set_handle(open_call.node_socket.handle);
    call.process = DescribeProcess(caller.pid());
  } else if (Is(event, api::MEDIA_IOC_REQUEST_ALLOC)) {
    ASSIGN_OR_RETURN(open_call.node_socket, MakeNodeSocket(0));
    event.mutable_ioctl()->set_new_handle(open_call.node_socket.handle);
  }
  if (event.has_mmap() && (given.flags & wire::kRecordersMapping) != 0) {
    const absl::StatusOr<int> fd = buffers_.Map(event);
    caller.Finish(0, fd.ok() ? 0 : EINVAL, fd.value_or(-1));
  }
  // If the argument was unreadable because the process has died, do not pass the call to the
  // device.
  if (event.ioctl().bad_address() && !IsAlive(caller.pid())) caller.Finish(-1, EFAULT);
  return absl::OkStatus();
}

const Call* Server::OldestCall() const {
  for (const OpenCall& open_call : open_calls_) {
    if (open_call.caller.greeted()) return &open_call.call;
  }
  return nullptr;
}

absl::Status Server::AnswerCalls() {
  for (bool again = true; std::exchange(again, false);) {
    for (OpenCall& open_call : open_calls_) {
      Caller& caller = open_call.caller;
      if (!caller.greeted() || caller.gone()) continue;
      const Call& call = open_call.call;
      ASSIGN_OR_RETURN(std::optional<pb::Event> answer, device_.Answer(call));
      if (answer) {
        RETURN_IF_ERROR(Complete(open_call, *std::move(answer)));
        again = true;
      } else if (caller.cancelled() &&
                 (call.event.has_wait() || (IsBlockingIo(call.event) && !call.nonblocking))) {
        caller.Finish(-1, EINTR);
      }
    }
  }
  open_calls_.remove_if([](const OpenCall& each) { return each.caller.gone(); });
  return absl::OkStatus();
}

absl::Status Server::Complete(OpenCall& open_call, pb::Event answer) {
  Caller& caller = open_call.caller;
  const pb::Event& call = open_call.call.event;
  const bool succeeded = answer.error() == 0;
  int attached = -1;
  std::vector<wire::WaitEntry> entries;
  if (call.has_ioctl()) {
    RETURN_IF_ERROR(CompleteIoctl(open_call, answer));
  } else if (call.has_wait()) {
    entries = WaitEntriesIn(caller.payload());
    for (size_t i = 0; i < entries.size(); ++i) {
      entries[i].ready = answer.wait().entries(static_cast<int>(i)).ready();
    }
  } else if (succeeded && call.has_open()) {
    NodeSocket& node_socket = open_call.node_socket;
    RETURN_IF_ERROR(Register(node_socket, call.device(), /*is_node=*/true));
    const bool close_on_exec = (caller.greeting().call.flags & O_CLOEXEC) != 0;
    answer.set_result(caller.Install(node_socket.theirs.get(), node_socket.handle, close_on_exec));
  } else if (succeeded && call.has_mmap()) {
    ASSIGN_OR_RETURN(attached, buffers_.Map(call));
  } else if (succeeded) {
    RETURN_IF_ERROR(CompleteTransfer(open_call, answer));
  }
  caller.Finish(
      answer.result(), answer.error(), attached,
      {reinterpret_cast<const char*>(entries.data()), entries.size() * sizeof entries[0]});
  return absl::OkStatus();
}

absl::Status Server::CompleteIoctl(OpenCall& open_call, pb::Event& answer) {
  Caller& caller = open_call.caller;
  const pb::Event& call = open_call.call.event;
  if (!open_call.argument) return absl::OkStatus();
  if (answer.error() == 0) RETURN_IF_ERROR(buffers_.Apply(call, caller, &answer));
  if (answer.error() == 0 && Is(call, api::MEDIA_IOC_REQUEST_ALLOC)) {
    NodeSocket& node_socket = open_call.node_socket;
    RETURN_IF_ERROR(Register(node_socket, call.device(), /*is_node=*/false));
    answer.mutable_ioctl()->mutable_after()->mutable_new_fd()->set_fd(
        caller.Install(node_socket.theirs.get(), node_socket.handle, /*close_on_exec=*/true));
  }
  const wire::Call& given = caller.greeting().call;
  const Request request = RequestOf(given, call.device());
  // The kernel copies nothing back for an _IOW ioctl. An unknown, driver-private ioctl may write to
  // its argument whatever its direction bits say.
  if (!request.kernel_writes() && request.name != api::UNKNOWN_IOCTL) return absl::OkStatus();
  for (const Region& region :
       EncodeAnswer(answer.ioctl(), *open_call.argument, given.address, request.abi)) {
    caller.Write(region.address, region.bytes);
  }
  return absl::OkStatus();
}

absl::Status Server::CompleteTransfer(OpenCall& open_call, pb::Event& answer) {
  Caller& caller = open_call.caller;
  const wire::Call& given = caller.greeting().call;
  const uint64_t size = std::min<uint64_t>(answer.result(), given.size);
  answer.set_result(static_cast<int64_t>(size));
  for (const pb::Frame& frame : answer.frames()) {
    if (answer.has_write()) {
      RETURN_IF_ERROR(device_.Receive(frame, caller.Read(given.address, size)));
    } else {
      ASSIGN_OR_RETURN(const std::string_view bytes, device_.FrameBytes(frame));
      caller.Write(given.address, bytes.substr(0, size));
    }
  }
  return absl::OkStatus();
}

}  // namespace v4l2tape
