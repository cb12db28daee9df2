package main

import (
	"fmt"
	"os"
	"os/user"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// operatorFlag is embedded in every command that is recorded as an own event.
type operatorFlag struct {
	Operator operatorName `env:"AUDITSINK_OPERATOR" placeholder:"NAME" help:"Who is recorded as doing this. If unset, the name of --operator-key-file, or else your login name."`
}

type operatorName string

// UnmarshalText refuses a name that might not fit a source id once it is escaped.
func (n *operatorName) UnmarshalText(text []byte) error {
	const limit = event.MaxIDBytes / len(`\xff`)
	if len(text) > limit {
		return fmt.Errorf("the name has %d bytes, and the limit is %d", len(text), limit)
	}
	*n = operatorName(text)
	return nil
}

// AfterApply takes the operator's name from their key. A signature vouches for no other name.
func (f *operatorFlag) AfterApply(command *kong.Context) error {
	var names []string
	for _, path := range command.Model.Target.Addr().Interface().(*cli).Settings.Ledger.OperatorKeyFiles {
		if path = strings.TrimSpace(path); path == "" {
			continue
		}
		signer, err := ledger.LoadSigner(path)
		if err != nil {
			return fmt.Errorf("--operator-key-file: %w", err)
		}
		names = append(names, signer.Name())
	}
	switch {
	case len(names) == 0 || slices.Contains(names, string(f.Operator)):
		return nil
	case f.Operator != "":
		return fmt.Errorf("--operator is %q, but --operator-key-file holds the key of %s: leave out --operator", f.Operator, names[0])
	}
	return f.Operator.UnmarshalText([]byte(names[0]))
}

func (f operatorFlag) actor() event.Actor {
	if f.Operator != "" {
		return event.Operator(string(f.Operator))
	}
	if current, err := user.Current(); err == nil {
		return event.Operator(current.Username)
	}
	return event.Operator("uid " + strconv.Itoa(os.Getuid()))
}
