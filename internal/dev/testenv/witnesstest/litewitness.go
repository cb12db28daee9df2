package witnesstest

import (
	"bufio"
	"crypto/ed25519"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

// torchwood is built as a tool, so that SQLite stays out of go.mod.
const torchwoodVersion = "v0.6.1"

// Litewitness is a running litewitness. It knows no log until AddLog.
type Litewitness struct {
	// Key is its verifier key, and URL its submission prefix.
	Key, URL string

	t       testing.TB
	bin, db string
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t testing.TB, cmd *exec.Cmd) {
	t.Helper()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
}

// install returns the folder of litewitness and witnessctl, in the user's cache folder. Building
// them takes about a minute.
func install(t testing.TB) string {
	cache, err := os.UserCacheDir()
	must(t, err)
	bin := filepath.Join(cache, "auditsink", "torchwood-"+torchwoodVersion)
	for _, tool := range []string{"litewitness", "witnessctl"} {
		if _, err := os.Stat(filepath.Join(bin, tool)); err != nil {
			cmd := exec.Command("go", "install", "filippo.io/torchwood/cmd/"+tool+"@"+torchwoodVersion)
			cmd.Env = append(os.Environ(), "GOBIN="+bin)
			run(t, cmd)
		}
	}
	return bin
}

// serveAgent serves an SSH agent with a new key, which is where litewitness takes its key from.
func serveAgent(t testing.TB) (socket, fingerprint string) {
	_, private, _ := ed25519.GenerateKey(nil) // never fails
	keys := agent.NewKeyring()
	must(t, keys.Add(agent.AddedKey{PrivateKey: private}))
	public, err := ssh.NewPublicKey(private.Public())
	must(t, err)
	// The path of t.TempDir can be too long for a socket.
	dir, err := os.MkdirTemp("", "agent")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	listener, err := net.Listen("unix", filepath.Join(dir, "s"))
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_ = agent.ServeAgent(keys, conn)
			_ = conn.Close()
		}
	}()
	return listener.Addr().String(), ssh.FingerprintSHA256(public)
}

// StartLitewitness runs one until the test ends.
func StartLitewitness(t testing.TB, name string) *Litewitness {
	w := &Litewitness{t: t, bin: install(t), db: filepath.Join(t.TempDir(), "db")}
	socket, fingerprint := serveAgent(t)
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address := free.Addr().String()
	must(t, free.Close())

	cmd := exec.Command(filepath.Join(w.bin, "litewitness"), "-name", name, "-db", w.db, "-ssh-agent", socket, "-key", fingerprint, "-listen", address)
	log, err := cmd.StderrPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	for lines := bufio.NewScanner(log); w.Key == ""; {
		if !lines.Scan() {
			t.Fatal("litewitness ended before it printed its key")
		}
		_, key, _ := strings.Cut(lines.Text(), "vkey=")
		w.Key = strings.Trim(key, `"`)
	}
	go func() { _, _ = io.Copy(io.Discard, log) }()
	for deadline := time.Now().Add(time.Minute); w.URL == ""; time.Sleep(10 * time.Millisecond) {
		if conn, err := net.Dial("tcp", address); err == nil {
			w.URL = "http://" + address
			must(t, conn.Close())
		} else if time.Now().After(deadline) {
			t.Fatalf("litewitness does not listen: %v", err)
		}
	}
	return w
}

// AddLog makes the witness accept an origin with a public key.
func (w *Litewitness) AddLog(origin, key string) {
	ctl := filepath.Join(w.bin, "witnessctl")
	run(w.t, exec.Command(ctl, "add-log", "-db", w.db, "-origin", origin))
	run(w.t, exec.Command(ctl, "add-key", "-db", w.db, "-origin", origin, "-key", key))
}
