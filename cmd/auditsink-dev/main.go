// Command auditsink-dev starts servers for trying and testing auditsink. It is
// a program of its own so that the fakes stay out of the production binary.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/alecthomas/kong"
)

type commands struct {
	Run  runCommand  `cmd:"" help:"Run auditsink on a throwaway stack, send it samples, and stay up."`
	With withCommand `cmd:"" help:"Run a command with servers up and the AUDITSINK_TEST_* variables set."`
}

func main() {
	// Signals stay caught to the end, so that a second Ctrl-C cannot cut the
	// clean-up short.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	err := kong.Parse(&commands{},
		kong.Name("auditsink-dev"),
		kong.Description("Servers for trying and testing auditsink, on loopback."),
		kong.BindTo(ctx, (*context.Context)(nil)),
	).Run()
	stop()
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "auditsink-dev:", err)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() > 0 {
		os.Exit(exit.ExitCode())
	}
	os.Exit(1)
}

// closeInto is deferred to stop a server and add its failure to *err.
func closeInto(err *error, stop func() error) { *err = errors.Join(*err, stop()) }
