//go:build !linux

package orphan

func adopts() bool { return false }
