//go:build !linux

package devstack

import "syscall"

// Elsewhere, children are stopped only when the parent ends in good order.
func signalWhenOrphaned(*syscall.SysProcAttr, syscall.Signal) {}
