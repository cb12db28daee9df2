package main

import (
	"fmt"
	"os"
	"os/user"
	"strconv"

	"github.com/auditsink/auditsink/internal/model/event"
)

// operatorFlag is embedded in every command that is recorded as an own event.
type operatorFlag struct {
	Operator operatorName `env:"AUDITSINK_OPERATOR" placeholder:"NAME" help:"Who is recorded as doing this. Your login name if unset."`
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

func (f operatorFlag) actor() event.Actor {
	if f.Operator != "" {
		return event.Operator(string(f.Operator))
	}
	if current, err := user.Current(); err == nil {
		return event.Operator(current.Username)
	}
	return event.Operator("uid " + strconv.Itoa(os.Getuid()))
}
