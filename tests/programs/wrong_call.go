// Makes a call that depends on $INPUT. test_backtrace.py finds the lines by their comments.
package main

import (
	"os"
	"syscall"
	"unsafe"
)

const vidiocSInput = 0xc0045627

func setInput(node int, index int32) {
	syscall.Syscall(syscall.SYS_IOCTL, uintptr(node), vidiocSInput, uintptr(unsafe.Pointer(&index))) // line: ioctl
}

func main() {
	node, _ := syscall.Open("/dev/video0", syscall.O_RDWR, 0)
	var index int32
	if os.Getenv("INPUT") == "1" {
		index = 1
	}
	setInput(node, index) // line: main
}
