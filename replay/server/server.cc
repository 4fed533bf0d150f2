#include "replay/server/server.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "base/status.h"
#include "intercept/call_events.h"
#include "replay/server/session_socket.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/encode.h"

namespace v4l2tape {
namespace {

bool IsEpoll(const Caller& caller) {
  return caller.attempt().call.function == wire::Function::kEpoll;
}

// See Call::request_handle. A handle is the inode number of the program's end of the socket.
uint32_t RequestHandle(const pb::Event& event, Caller& caller) {
  const api::Argument& asked = event.ioctl().before();
  int fd = -1;
  if (OffersBuffer(event) && (asked.buffer().flags() & api::V4L2_BUF_FLAG_REQUEST_FD) != 0)
    fd = asked.buffer().request_fd();
  if (asked.ext_controls().which() == api::V4L2_CTRL_WHICH_REQUEST_VAL)
    fd = asked.ext_controls().request_fd();
  if (fd < 0) return 0;
  struct stat status {};
  const bool is_socket =
      fstat(caller.CopyDescriptor(fd).get(), &status) == 0 && S_ISSOCK(status.st_mode);
  return is_socket ? status.st_ino : 0;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Server>> Server::Create(const std::string& folder, Device& device,
                                                       VirtualClock* clock) {
  ASSIGN_OR_RETURN(FileTree tree, FileTree::Create(folder, device.Files()));
  ASSIGN_OR_RETURN(UniqueFd listener, ListenIn(folder, wire::kNodeSocket, SOCK_SEQPACKET));
  ASSIGN_OR_RETURN(ControlChannel control, ControlChannel::Create(folder));
  ASSIGN_OR_RETURN(UeventListeners monitors, UeventListeners::Create(folder));
  ASSIGN_OR_RETURN(SharedChannel shared,
                   SharedChannel::Create(folder + "/" + wire::kChannelInSession,
                                         sizeof(wire::Channel), SharedChannel::kSparse));
  return std::unique_ptr<Server>(new Server(device, std::move(tree), std::move(listener),
                                            std::move(control), std::move(monitors),
                                            std::move(shared), clock));
}

absl::StatusOr<std::map<int, UniqueFd>> Server::OpenInherited() {
  std::map<int, UniqueFd> descriptors;
  for (const pb::Event& event : device_.InheritedOpens()) {
    ASSIGN_OR_RETURN(NodeSocket::Pair pair, NodeSocket::Pair::Create(event.open().nonblocking()));
    Call call{.event = event, .began = Time()};
    call.event.set_handle(pair.handle);
    ASSIGN_OR_RETURN(const std::optional<pb::Event> answer, device_.Answer(call));
    if (!answer) continue;
    files_.push_back(
        {NodeSocket(std::move(pair.ours)), pair.handle, event.device(), event.open().access()});
    RETURN_IF_ERROR(tree_.AddHandle(pair.handle, event.device()));
    descriptors[event.fd()] = std::move(pair.theirs);
  }
  return descriptors;
}

std::string Server::DeviceOf(uint32_t handle) const {
  for (const File& file : files_) {
    if (file.handle == handle) return file.device;
  }
  return "";
}

void Server::SpinForRing() {
  const int cpu = channel().server_cpu = sched_getcpu();
  if (std::exchange(answered_cpu_, std::nullopt).value_or(cpu) == cpu) return;
  for (const Nanos end = Now() + wire::kSpinTime; Now() < end; wire::PauseInSpin()) {
    if (static_cast<int32_t>(channel().rings - rings_taken_) > 0) return;
  }
  rings_taken_ = channel().rings;  // The two drift apart if a program dies between its steps.
}

Nanos Server::TimeToWait() {
  if (failed_thread_) return kSecond;
  const std::optional<Nanos> wake = device_.WakeTime(!blocked_calls_.empty() || !watches_.empty());
  if (clock_ != nullptr) return clock_->Step(wake, quiet_);
  return std::clamp<Nanos>(wake ? *wake - Now() : kSecond, 0, kSecond);
}

absl::StatusOr<bool> Server::Listen(int other_fd) {
  polled_ = {{other_fd, POLLIN, 0}, {listener_.get(), POLLIN, 0}};
  bool calls_left = false;
  for (File& file : files_) {
    polled_.push_back({file.socket.fd(), POLLIN, 0});
    calls_left |= !file.socket.arrivals().empty();
  }
  for (const BlockedCall& blocked : blocked_calls_) polled_.push_back({blocked.wake.get(), 0, 0});
  control_.AddTo(polled_);
  monitors_.AddTo(polled_);
  if (!calls_left) SpinForRing();
  const timespec timeout = ToTimespec(calls_left ? 0 : TimeToWait());
  const int ready = ppoll(polled_.data(), polled_.size(), &timeout, nullptr);
  if (ready < 0 && errno != EINTR) return ErrnoError("cannot wait for the command");
  quiet_ = ready == 0 && !calls_left;

  const bool other_is_readable = polled_[0].revents != 0;
  const bool someone_connects = polled_[1].revents != 0;
  auto result = polled_.begin() + 2;
  bool any_hung_up = false;
  for (File& file : files_) {
    any_hung_up |= (result->revents & POLLHUP) != 0;
    if ((result++)->revents != 0) file.socket.Receive();
  }
  blocked_calls_.remove_if([&](const BlockedCall&) { return (result++)->revents != 0; });
  const bool side_is_ready =
      std::any_of(result, polled_.end(), [](const pollfd& each) { return each.revents != 0; });
  if (someone_connects) {
    UniqueFd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (!socket && errno != EAGAIN) return ErrnoError("cannot take a call");
    if (socket) files_.emplace_back(File{NodeSocket(std::move(socket))}).socket.Receive();
  }
  // A program may have closed one file and called on another while ppoll looked at them in turn.
  // The close must take effect first, so look again.
  if (any_hung_up || files_.size() > 1) CloseHungUpFiles();
  if (side_is_ready) RETURN_IF_ERROR(ServeControlAndMonitors());

  for (File& file : files_) {
    for (auto& arrivals = file.socket.arrivals(); !arrivals.empty(); arrivals.pop_front()) {
      ++rings_taken_;
      new_calls_.push_back({Caller(channel(), file.socket, arrivals.front()), file});
    }
  }
  for (NewCall& new_call : new_calls_) RETURN_IF_ERROR(Begin(new_call));
  new_calls_.remove_if([](const NewCall& each) { return each.caller.gone(); });
  return other_is_readable || new_calls_.empty();
}

absl::Status Server::ServeControlAndMonitors() {
  monitors_.Serve();
  absl::Status status;
  control_.Serve([&](const ControlRequest& request) {
    CloseHungUpFiles();
    absl::StatusOr<std::string> reply = device_.Control(request);
    status.Update(ApplyFileChanges());
    status.Update(watches_.Update());
    return status.ok() ? reply : status;
  });
  return status;
}

absl::Status Server::ApplyFileChanges() {
  for (const FileChange& change : device_.TakeFileChanges()) {
    std::vector<std::string> messages = uevents_.OfRemoving(tree_.files(), change.removed);
    tree_.Remove(change.removed);
    ASSIGN_OR_RETURN(const std::vector<std::string> added, tree_.Add(change.added));
    for (std::string& message : uevents_.OfAdding(tree_.files(), added))
      messages.push_back(std::move(message));
    monitors_.Send(messages);
  }
  return absl::OkStatus();
}

void Server::CloseHungUpFiles() {
  polled_.clear();
  for (const File& file : files_) polled_.push_back({file.socket.fd(), 0, 0});
  if (TEMP_FAILURE_RETRY(poll(polled_.data(), polled_.size(), 0)) <= 0) return;
  auto result = polled_.begin();
  files_.remove_if([&](File& file) {
    if ((result++)->revents == 0) return false;
    while (file.socket.Receive()) {
    }
    for (const NodeSocket::Arrival& arrival : file.socket.arrivals())
      Caller(channel(), file.socket, arrival).Finish(-1, EBADF);
    if (file.handle == 0) return true;
    device_.Close(file.handle);
    buffers_.Close(file.handle);
    watches_.Close(file.handle);
    tree_.RemoveHandle(file.handle);
    return true;
  });
}

absl::Status Server::Begin(NewCall& new_call) {
  Caller& caller = new_call.caller;
  if (caller.gone()) return absl::OkStatus();
  const wire::Attempt& attempt = caller.attempt();
  const wire::Call& given = attempt.call;
  if (attempt.purpose == wire::Attempt::kAccessMode) {
    caller.Finish(new_call.file.access, 0);
    return absl::OkStatus();
  }
  if (attempt.purpose == wire::Attempt::kLockFile) {
    File& file = new_call.file;
    if (!file.lock_file) file.lock_file = tree_.OpenNodeOf(file.handle);
    if (file.lock_file) caller.Lend(file.lock_file.get());
    caller.Finish(0, 0);
    return absl::OkStatus();
  }
  // The thread has left its blocked call, to make it again or to run a signal handler.
  blocked_calls_.remove_if([&](const BlockedCall& blocked) {
    return blocked.call.event.tid() == attempt.tid &&
           blocked.call.event.pid() == static_cast<uint32_t>(caller.pid());
  });
  Call& call = new_call.call;
  call = {.event = EventFor(given, caller.payload()),
          .nonblocking = (given.flags & O_NONBLOCK) != 0,
          .access = new_call.file.access,
          .any_thread = (given.traits & wire::kAnyThread) != 0,
          .began = attempt.began != 0 ? attempt.began : Time()};
  pb::Event& event = call.event;
  event.set_pid(caller.pid());
  event.set_tid(attempt.tid);
  if (event.has_open()) {
    event.set_device(tree_.DeviceAt(caller.payload()));
    call.process = DescribeProcess(caller.pid());
  } else if (!event.has_wait()) {
    event.set_device(new_call.file.device);
  }
  for (int i = 0; i < event.wait().entries_size(); ++i) {
    pb::Wait::Entry& entry = *event.mutable_wait()->mutable_entries(i);
    entry.set_device(DeviceOf(entry.handle()));
  }
  if (event.has_ioctl()) {
    new_call.argument =
        DescribeIoctl(given, caller, device_.DecodeContextOf(event.device()), &event);
  }
  if (OffersBuffer(event) && device_.ChecksMemory())
    call.memory_sizes = MemorySizes(event.ioctl().before().buffer(), caller);
  if (device_.ChecksMemory()) call.request_handle = RequestHandle(event, caller);
  if (Is(event, api::MEDIA_IOC_REQUEST_ALLOC)) {
    ASSIGN_OR_RETURN(new_call.request, NodeSocket::Pair::Create(/*nonblocking=*/false));
    event.mutable_ioctl()->set_new_handle(new_call.request.handle);
  }
  if (attempt.purpose == wire::Attempt::kWatch && event.wait().entries_size() == 1) {
    ASSIGN_OR_RETURN(const int eventfd, watches_.Set(WaitEntriesIn(caller.payload())[0], call));
    if (eventfd >= 0) caller.Lend(eventfd);
    caller.Finish(0, 0);
  }
  if (event.has_mmap() && (given.flags & wire::kRecordersMapping) != 0 &&
      !CompleteMap(new_call).ok()) {
    caller.Finish(-1, EINVAL);
  }
  // If the argument was unreadable because the process has died, do not pass the call to the
  // device.
  if (event.ioctl().bad_address() && !IsAlive(caller.pid())) caller.Finish(-1, EFAULT);
  return absl::OkStatus();
}

const Call* Server::OldestCall() const {
  const Call* oldest = nullptr;
  const auto consider = [&](const Call& call) {
    if (oldest == nullptr || call.began < oldest->began) oldest = &call;
  };
  for (const BlockedCall& blocked : blocked_calls_) consider(blocked.call);
  for (const NewCall& new_call : new_calls_) consider(new_call.call);
  return oldest;
}

absl::Status Server::AnswerCalls() {
  RETURN_IF_ERROR(ApplyFileChanges());
  if (new_calls_.empty()) RETURN_IF_ERROR(watches_.Update());
  for (; !new_calls_.empty(); new_calls_.pop_front())
    RETURN_IF_ERROR(NoteFailure(new_calls_.front().call, Answer(new_calls_.front())));
  for (auto blocked = blocked_calls_.begin(); blocked != blocked_calls_.end();) {
    watches_.Prepare(blocked->epoll_entries, &blocked->call);
    const absl::StatusOr<bool> stays = device_.WouldBlock(blocked->call);
    RETURN_IF_ERROR(NoteFailure(blocked->call, stays.status()));
    blocked = *stays ? std::next(blocked) : blocked_calls_.erase(blocked);
  }
  return absl::OkStatus();
}

absl::Status Server::NoteFailure(const Call& call, absl::Status status) {
  if (!status.ok())
    failed_thread_ = {static_cast<pid_t>(call.event.pid()), static_cast<pid_t>(call.event.tid())};
  return status;
}

void Server::BlockNewCalls() {
  for (NewCall& each : new_calls_)
    blocked_calls_.push_back({.wake = each.caller.Block(each.call.began, /*interruptible=*/false)});
  new_calls_.clear();
}

absl::Status Server::FailCalls(int other_fd) {
  blocked_calls_.clear();
  RETURN_IF_ERROR(Listen(other_fd).status());
  for (; !new_calls_.empty(); new_calls_.pop_front()) new_calls_.front().caller.Finish(-1, EIO);
  return absl::OkStatus();
}

absl::Status Server::Answer(NewCall& new_call) {
  Caller& caller = new_call.caller;
  Call& call = new_call.call;
  std::vector<wire::WaitEntry> epoll_entries;
  if (IsEpoll(caller)) epoll_entries = WaitEntriesIn(caller.payload());
  watches_.Prepare(epoll_entries, &call);
  ASSIGN_OR_RETURN(std::optional<pb::Event> answer, device_.Answer(call));
  RETURN_IF_ERROR(ApplyFileChanges());
  if (answer) {
    answered_cpu_ = caller.attempt().cpu;
    const int error = answer->error();
    RETURN_IF_ERROR(Complete(new_call, *std::move(answer)));
    recent_calls_.Add(std::move(call.event), error);
    return absl::OkStatus();
  }
  RETURN_IF_ERROR(watches_.Update());
  // The player also holds calls that would not block on a real node. No signal ends those.
  const bool interruptible =
      call.event.has_wait() || (IsBlockingIo(call.event) && !call.nonblocking);
  if (interruptible && caller.attempt().purpose == wire::Attempt::kLastTry) {
    caller.Finish(-1, EINTR);
    return absl::OkStatus();
  }
  UniqueFd wake = caller.Block(call.began, interruptible);
  blocked_calls_.push_back({std::move(call), std::move(epoll_entries), std::move(wake)});
  return absl::OkStatus();
}

absl::Status Server::Complete(NewCall& new_call, pb::Event answer) {
  const pb::Event& call = new_call.call.event;
  const bool succeeded = answer.error() == 0;
  if (call.has_ioctl()) {
    RETURN_IF_ERROR(CompleteIoctl(new_call, answer));
  } else if (call.has_wait()) {
    CompleteWait(new_call, answer);
  } else if (succeeded && call.has_open()) {
    File& file = new_call.file;
    file.handle = call.handle();
    file.device = call.device();
    file.access = call.open().access();
    RETURN_IF_ERROR(tree_.AddHandle(file.handle, file.device));
  } else if (succeeded && call.has_mmap()) {
    return CompleteMap(new_call);
  } else if (succeeded) {
    RETURN_IF_ERROR(CompleteTransfer(new_call, answer));
  }
  // Before the call returns, so that an epoll set shows its effect at once.
  if (!watches_.empty() && !call.has_wait() && (ChangesDevice(answer) || FoundNothingReady(answer)))
    watches_.NoteChange(call.device());
  RETURN_IF_ERROR(watches_.Update());
  new_call.caller.Finish(answer.result(), answer.error());
  return absl::OkStatus();
}

absl::Status Server::CompleteIoctl(NewCall& new_call, pb::Event& answer) {
  Caller& caller = new_call.caller;
  const pb::Event& call = new_call.call.event;
  if (!new_call.argument) return absl::OkStatus();
  if (answer.error() == 0) RETURN_IF_ERROR(buffers_.Apply(call, caller, &answer));
  if (answer.error() == 0 && Is(call, api::MEDIA_IOC_REQUEST_ALLOC)) {
    NodeSocket::Pair& request = new_call.request;
    files_.push_back({NodeSocket(std::move(request.ours)), request.handle, call.device()});
    RETURN_IF_ERROR(tree_.AddHandle(request.handle, ""));
    answer.mutable_ioctl()->mutable_after()->mutable_new_fd()->set_fd(
        caller.Install(request.theirs.get(), request.handle, /*close_on_exec=*/true));
  }
  const wire::Call& given = caller.attempt().call;
  const Request request = RequestOf(given, call.device());
  // The kernel copies nothing back for an _IOW ioctl. An unknown, driver-private ioctl may write to
  // its argument whatever its direction bits say.
  if (!request.kernel_writes() && request.name != api::UNKNOWN_IOCTL) return absl::OkStatus();
  for (const Region& region :
       EncodeAnswer(answer.ioctl(), *new_call.argument, given.address, request.abi,
                    /*failed=*/answer.error() != 0)) {
    caller.Write(region.address, region.bytes);
  }
  return absl::OkStatus();
}

absl::Status Server::CompleteTransfer(NewCall& new_call, pb::Event& answer) {
  Caller& caller = new_call.caller;
  const wire::Call& given = caller.attempt().call;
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

absl::Status Server::CompleteMap(NewCall& new_call) {
  ASSIGN_OR_RETURN(const SharedMemory::Name memory, buffers_.Map(new_call.call.event));
  if (memory.fd >= 0) new_call.caller.Lend(memory.fd);
  new_call.caller.Finish(memory.segment, 0, memory.segment_size);
  return absl::OkStatus();
}

void Server::CompleteWait(NewCall& new_call, const pb::Event& answer) {
  Caller& caller = new_call.caller;
  std::vector<wire::WaitEntry> entries = WaitEntriesIn(caller.payload());
  entries.resize(std::min(entries.size(), size_t{kMaxWaitEntries}));
  for (size_t i = 0; i < entries.size(); ++i)
    entries[i].ready = answer.wait().entries(static_cast<int>(i)).ready();
  if (IsEpoll(caller)) watches_.Report(entries, caller.attempt().call.size);
  caller.WritePayload(
      {reinterpret_cast<const char*>(entries.data()), entries.size() * sizeof entries[0]});
}

}  // namespace v4l2tape
