// Gocamera uses a camera as Go programs do: with bare system calls, goroutines and Go's own poller.
//
//	gocamera stream      finds /dev/video0 and takes frames, while another goroutine asks for formats
//	gocamera child       runs "gocamera stream" with an empty environment
//	gocamera calls N     makes N calls, and prints the nanoseconds that each took
//	gocamera forever     makes calls until standard input ends
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"syscall"
	"time"
	"unsafe"
)

const (
	getFormat      = 0xc0d05604
	setFormat      = 0xc0d05605
	requestBuffers = 0xc0145608
	queryBuffer    = 0xc0585609
	queueBuffer    = 0xc058560f
	dequeueBuffer  = 0xc0585611
	streamOn       = 0x40045612
	streamOff      = 0x40045613

	videoCapture = 1
	memoryMapped = 1
	yuyv         = 0x56595559
	frames       = 12
)

type format struct {
	kind, _, width, height, pixelFormat uint32
	_                                   [47]uint32
}

type buffer struct {
	index, kind, bytesUsed uint32
	_                      [12]uint32
	memory                 uint32
	offset                 uint64
	length                 uint32
	_                      [3]uint32
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func ioctl[Argument any](fd int, request uintptr, argument *Argument) error {
	_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(fd), request, uintptr(unsafe.Pointer(argument)))
	if errno != 0 {
		return errno
	}
	return nil
}

func openCamera() int {
	paths, err := filepath.Glob("/dev/video[0]")
	check(err)
	if len(paths) == 0 {
		log.Fatal("no camera")
	}
	status, err := os.Stat(paths[0])
	check(err)
	fmt.Println(paths[0], status.Mode().Type())
	fd, err := syscall.Open(paths[0], syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	check(err)
	return fd
}

// Dequeues through Go's poller, which parks the goroutine until the node is readable.
func capture(fd int, file *os.File, filled chan<- buffer) {
	raw, err := file.SyscallConn()
	check(err)
	for i := 0; i < frames; i++ {
		taken := buffer{kind: videoCapture, memory: memoryMapped}
		check(raw.Read(func(uintptr) bool {
			err = ioctl(fd, dequeueBuffer, &taken)
			return !errors.Is(err, syscall.EAGAIN)
		}))
		check(err)
		filled <- taken
	}
	close(filled)
}

func askForFormats(fd int, widths chan<- uint32) {
	var sum uint32
	for i := 0; i < 20; i++ {
		current := format{kind: videoCapture}
		check(ioctl(fd, getFormat, &current))
		sum += current.width
		runtime.GC()
	}
	widths <- sum
}

func stream() {
	fd := openCamera()
	check(ioctl(fd, setFormat, &format{kind: videoCapture, width: 320, height: 180, pixelFormat: yuyv}))
	request := [5]uint32{4, videoCapture, memoryMapped}
	check(ioctl(fd, requestBuffers, &request))
	var memory [][]byte
	for index := uint32(0); index < request[0]; index++ {
		each := buffer{index: index, kind: videoCapture, memory: memoryMapped}
		check(ioctl(fd, queryBuffer, &each))
		mapped, err := syscall.Mmap(fd, int64(each.offset), int(each.length), syscall.PROT_READ, syscall.MAP_SHARED)
		check(err)
		memory = append(memory, mapped)
		check(ioctl(fd, queueBuffer, &each))
	}
	kind := uint32(videoCapture)
	check(ioctl(fd, streamOn, &kind))
	file := os.NewFile(uintptr(fd), "camera")
	filled, widths := make(chan buffer), make(chan uint32)
	go capture(fd, file, filled)
	go askForFormats(fd, widths)
	for taken := range filled {
		fmt.Println("buffer", taken.index, taken.bytesUsed, memory[taken.index][taken.bytesUsed-1] != 0)
		check(ioctl(fd, queueBuffer, &buffer{index: taken.index, kind: videoCapture, memory: memoryMapped}))
	}
	fmt.Println("widths", <-widths)
	check(ioctl(fd, streamOff, &kind))
	check(file.Close())
}

func child() {
	self, err := os.Executable()
	check(err)
	command := exec.Command(self, "stream")
	command.Env, command.Stdout, command.Stderr = []string{}, os.Stdout, os.Stderr
	check(command.Run())
}

func calls(count int) {
	fd := openCamera()
	began := time.Now()
	for i := 0; i < count; i++ {
		check(ioctl(fd, getFormat, &format{kind: videoCapture}))
	}
	fmt.Println(time.Since(began).Nanoseconds() / int64(count))
}

func forever() {
	fd := openCamera()
	ended := make(chan struct{})
	go func() {
		_, err := io.ReadAll(os.Stdin)
		check(err)
		close(ended)
	}()
	for {
		select {
		case <-ended:
			fmt.Println("ended")
			return
		default:
			check(ioctl(fd, getFormat, &format{kind: videoCapture}))
		}
	}
}

func main() {
	switch os.Args[1] {
	case "stream":
		stream()
	case "child":
		child()
	case "calls":
		count, err := strconv.Atoi(os.Args[2])
		check(err)
		calls(count)
	case "forever":
		forever()
	default:
		log.Fatal("no such mode")
	}
}
