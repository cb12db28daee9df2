package rig

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/auditsink/auditsink/internal/dev/devstack"
)

const raceReport = "WARNING: DATA RACE"

// Process is an auditsink in the background. It is killed after the test, which
// shows its log on failure and fails on a race report.
type Process struct {
	d         *Deployment
	name, log string
	cmd       *exec.Cmd
	child     *devstack.Process
	// needed is set while its end would fail the test.
	needed atomic.Bool
}

// Spawn starts any command, which may end when it likes.
func (d *Deployment) Spawn(args ...string) *Process {
	d.t.Helper()
	dir := d.t.TempDir()
	p := &Process{d: d, log: filepath.Join(dir, "log"), cmd: exec.Command(d.Config.Binary, args...)}
	p.cmd.Env, p.cmd.Dir = devstack.Environ(d.Env()...), dir
	var err error
	p.child, err = devstack.StartProcess("auditsink", p.cmd, p.log, syscall.SIGKILL)
	d.Must(err)
	p.name = fmt.Sprintf("auditsink %s (pid %d)", strings.Join(args, " "), p.PID())
	d.mu.Lock()
	defer d.mu.Unlock()
	d.processes = append(d.processes, p)
	d.t.Cleanup(p.cleanUp)
	return p
}

// Launch starts `auditsink run`, and does not wait for it.
func (d *Deployment) Launch(flags ...string) *Process {
	d.t.Helper()
	p := d.Spawn(append([]string{"run"}, flags...)...)
	p.needed.Store(true)
	return p
}

// Start starts `auditsink run`, and waits until it is ready.
func (d *Deployment) Start(flags ...string) *Process {
	d.t.Helper()
	p := d.Launch(flags...)
	p.AwaitReady()
	return p
}

func (d *Deployment) crashed() *Process {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, p := range d.processes {
		if !p.Running() && p.needed.Load() {
			return p
		}
	}
	return nil
}

func (p *Process) cleanUp() {
	t := p.d.t
	if !p.Running() && p.needed.Load() {
		t.Errorf("%s ended by itself (%s)", p.name, p.cmd.ProcessState)
	}
	p.Kill()
	log := p.Log()
	if i := strings.Index(log, raceReport); i >= 0 {
		t.Errorf("%s has a data race:\n%.8000s", p.name, log[i:])
	} else if t.Failed() {
		t.Logf("the log of %s ends:\n%s", p.name, log[max(0, len(log)-4000):])
	}
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether it has not ended.
func (p *Process) Running() bool {
	select {
	case <-p.child.Done():
		return false
	default:
		return true
	}
}

// Signal sends a signal that the process should outlive, or that Wait follows.
func (p *Process) Signal(signal syscall.Signal) {
	p.d.t.Helper()
	if signal == syscall.SIGTERM || signal == syscall.SIGINT || signal == syscall.SIGKILL {
		p.MayEnd()
	}
	p.d.Must(p.cmd.Process.Signal(signal))
}

// MayEnd lets an instance end without failing the test.
func (p *Process) MayEnd() { p.needed.Store(false) }

// Kill ends it as kill -9 does.
func (p *Process) Kill() {
	p.d.t.Helper()
	p.MayEnd()
	p.d.Must(p.child.Stop(syscall.SIGKILL))
}

// Stop sends SIGTERM, and fails the test unless the exit is clean.
func (p *Process) Stop() {
	p.d.t.Helper()
	p.Signal(syscall.SIGTERM)
	if code := p.Wait(); code != 0 {
		p.d.t.Fatalf("%s exited with %d after SIGTERM", p.name, code)
	}
}

// Terminate sends SIGTERM unless it has ended already, and returns the exit code.
func (p *Process) Terminate() int {
	p.d.t.Helper()
	p.MayEnd()
	if err := p.cmd.Process.Signal(syscall.SIGTERM); !errors.Is(err, os.ErrProcessDone) {
		p.d.Must(err)
	}
	return p.Wait()
}

// Wait returns the exit code, which is -1 after a fatal signal.
func (p *Process) Wait() int {
	p.d.t.Helper()
	p.MayEnd()
	select {
	case <-p.child.Done():
	case <-time.After(p.d.Config.Patience):
		p.d.t.Fatalf("%s is still running after %s", p.name, p.d.Config.Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Log returns all that it has printed.
func (p *Process) Log() string {
	p.d.t.Helper()
	text, err := os.ReadFile(p.log)
	p.d.Must(err)
	return string(text)
}

// AwaitLog waits until it has printed text.
func (p *Process) AwaitLog(text string) {
	p.d.t.Helper()
	p.d.Await(fmt.Sprintf("%q from %s", text, p.name), func(context.Context) error {
		if !strings.Contains(p.Log(), text) {
			return errors.New("it is not in the log")
		}
		return nil
	})
}

var httpAddr = regexp.MustCompile(`serving HTTP.*?(127\.0\.0\.1:\d+)`)

// Addr returns where an instance serves HTTP.
func (p *Process) Addr() string {
	p.d.t.Helper()
	p.AwaitLog("serving HTTP")
	found := httpAddr.FindStringSubmatch(p.Log())
	if found == nil {
		p.d.t.Fatalf("%s serves HTTP elsewhere than on loopback", p.name)
	}
	return found[1]
}

// AwaitReady waits until /readyz succeeds.
func (p *Process) AwaitReady() {
	p.d.t.Helper()
	addr := p.Addr()
	p.d.Await(p.name+" to be ready", func(ctx context.Context) error { return devstack.Ready(ctx, addr) })
}

// Get returns the status and the body of an HTTP path, such as /metrics.
func (p *Process) Get(path string) (int, string) {
	p.d.t.Helper()
	return p.GetAs("", path)
}

// GetAs is Get with a bearer token.
func (p *Process) GetAs(token, path string) (int, string) {
	p.d.t.Helper()
	status, body, err := p.get(p.Addr(), token, path)
	p.d.Must(err)
	return status, body
}

func (p *Process) get(addr, token, path string) (int, string, error) {
	request, err := http.NewRequest(http.MethodGet, "http://"+addr+path, nil)
	if err != nil {
		return 0, "", err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := (&http.Client{Timeout: p.d.Config.Patience}).Do(request)
	if err != nil {
		return 0, "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return response.StatusCode, string(body), err
}
