//go:build cgo

package main

// The import makes the program dynamic, with threads that libc starts.

import "C"
