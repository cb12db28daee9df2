package main

import (
	"testing"
	"time"
)

func TestServersDieWithAKilledParent(t *testing.T) {
	cmd, _, printed := startRun(t)
	if err := cmd.Process.Kill(); err != nil {
		t.Fatal(err)
	}
	_ = cmd.Wait() // It reports the kill.

	deadline := time.After(time.Minute)
	for open := listening(printed); len(open) > 0; open = listening(printed) {
		select {
		case <-deadline:
			t.Fatalf("still listening: %v", open)
		case <-time.After(50 * time.Millisecond):
		}
	}
}
