// Package progress shows how far long work has got: as a bar on a terminal,
// and otherwise as a line now and then. Short work shows nothing.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"time"
)

// Meter shows one step at a time. Step and Add are safe for concurrent use.
type Meter struct {
	step          atomic.Pointer[step]
	stop, stopped chan struct{}
}

type step struct {
	name  string
	total int64
	done  atomic.Int64
}

// Start returns a meter on standard error. Stop it before printing a result.
func Start() *Meter {
	info, err := os.Stderr.Stat()
	if err == nil && info.Mode()&os.ModeCharDevice != 0 && os.Getenv("TERM") != "dumb" {
		return start(os.Stderr, true, time.Tick(200*time.Millisecond))
	}
	return start(os.Stderr, false, time.Tick(10*time.Second))
}

func start(w io.Writer, terminal bool, ticks <-chan time.Time) *Meter {
	m := &Meter{stop: make(chan struct{}), stopped: make(chan struct{})}
	m.Step("Starting", 0)
	go func() {
		defer close(m.stopped)
		const erase = "\r\x1b[K"
		for {
			select {
			case <-ticks:
				if line := m.step.Load().line(terminal); terminal {
					_, _ = io.WriteString(w, erase+line)
				} else {
					_, _ = fmt.Fprintln(w, line)
				}
			case <-m.stop:
				if terminal {
					_, _ = io.WriteString(w, erase)
				}
				return
			}
		}
	}()
	return m
}

// Step begins the next step, of total units of work, or 0 if that is unknown.
func (m *Meter) Step(name string, total int64) { m.step.Store(&step{name: name, total: total}) }

// Add counts units of the current step as done.
func (m *Meter) Add(n int64) { m.step.Load().done.Add(n) }

// Stop ends the meter, and takes its bar off the terminal.
func (m *Meter) Stop() {
	close(m.stop)
	<-m.stopped
}

func (s *step) line(withBar bool) string {
	done := s.done.Load()
	switch {
	case s.total <= 0 && done == 0:
		return s.name
	case s.total <= 0:
		return fmt.Sprintf("%s: %d", s.name, done)
	}
	done = min(done, s.total)
	bar := ""
	if withBar {
		const width = 20
		filled := int(done * width / s.total)
		bar = "[" + strings.Repeat("#", filled) + strings.Repeat("-", width-filled) + "] "
	}
	return fmt.Sprintf("%s: %s%d%% of %d", s.name, bar, done*100/s.total, s.total)
}
