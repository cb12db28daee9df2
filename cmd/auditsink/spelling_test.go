package main

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/model/filter"
)

// allCommands returns command and all that are below it.
func allCommands(command *kong.Node) []*kong.Node {
	commands := []*kong.Node{command}
	for _, child := range command.Children {
		commands = append(commands, allCommands(child)...)
	}
	return commands
}

// typed returns what a flag makes of text.
func typed(t *testing.T, command *kong.Node, flag *kong.Flag, text string) any {
	t.Helper()
	target := reflect.New(flag.Target.Type()).Elem()
	if err := flag.Parse(kong.Scan(text), target); err != nil {
		t.Errorf("%s does not take %s: %v", command.FullPath(), text, err)
	}
	return reflect.Indirect(target).Interface()
}

func TestEveryFlagTakesTheUsualSpellingsOfItsValue(t *testing.T) {
	seen := map[string]bool{}
	for _, command := range allCommands(commandTree()) {
		for _, flag := range command.Flags {
			subject := command.FullPath() + " --" + flag.Name
			kind := flag.Target.Type()
			if kind.Kind() == reflect.Pointer {
				kind = kind.Elem()
			}
			switch _, holdsDuration := reflect.PointerTo(kind).MethodByName("Hours"); {
			case holdsDuration:
				seen["duration"] = true
				for text, days := range map[string]float64{"90d": 90, "2w": 14, "48h": 2, "7y": 7 * 365} {
					if (flag.Name == "retention" || flag.Name == "lake-retention") && text == "7y" {
						days += 2 // leap days
					}
					if got, _ := typed(t, command, flag, text).(interface{ Hours() float64 }); got.Hours() != days*24 {
						t.Errorf("%s reads %s as %v", subject, text, got)
					}
				}
			case kind == reflect.TypeFor[time.Time](), kind == reflect.TypeFor[filter.Time]():
				seen["time"] = true
				if names := append([]string{flag.Name}, flag.Aliases...); !slices.Contains(names, "from") && !slices.Contains(names, "to") {
					t.Errorf("%s is not also --from or --to", subject)
				}
				for text, want := range map[string]time.Time{"2026-01-31": time.Date(2026, 1, 31, 0, 0, 0, 0, time.UTC), "30d": time.Now().UTC().AddDate(0, 0, -30)} {
					if got, _ := typed(t, command, flag, text).(interface{ Sub(time.Time) time.Duration }); got.Sub(want).Abs() > time.Hour {
						t.Errorf("%s reads %s as %v", subject, text, got)
					}
				}
			case flag.Enum != "":
				seen["enum"] = true
				for _, choice := range flag.EnumSlice() {
					if got := fmt.Sprint(typed(t, command, flag, strings.ToUpper(choice))); strings.Trim(got, "[]") != choice {
						t.Errorf("%s reads %s as %s", subject, strings.ToUpper(choice), got)
					}
				}
			}
		}
	}
	if len(seen) != 3 {
		t.Errorf("found only these kinds of flag: %v", seen)
	}
}

func TestEveryCommandThatPrintsJSONTakesTheFlag(t *testing.T) {
	for _, command := range allCommands(commandTree()) {
		flags := flagsOf(command)
		printsJSON := slices.Contains(flags, "--format") || strings.Contains(command.Help, "JSON") || command.FullPath() == "auditsink dead-letters show"
		if printsJSON && !slices.Contains(flags, "--json") {
			t.Errorf("%s does not take --json", command.FullPath())
		}
	}
}

func TestReconcileTakesItsBoundsUnderBothNames(t *testing.T) {
	for _, line := range []string{"reconcile --from 2026-01-01 --to 2026-02-01", "reconcile --since 2026-01-01T00:00:00Z --until 2026-02-01T01:00:00+01:00"} {
		var args cli
		if _, err := parse(newParser(&args), strings.Fields(line)); err != nil {
			t.Fatal(err)
		}
		if c := args.Reconcile; !c.Since.Equal(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)) || !c.Until.Equal(c.Since.AddDate(0, 1, 0)) {
			t.Errorf("%s gave %v to %v", line, c.Since, c.Until)
		}
	}
}

func TestAValueThatWouldBeIgnoredOrMisleadIsRefused(t *testing.T) {
	for line, want := range map[string]string{
		"reconcile --to 0001-01-01": "after 0001-01-01",
		"check --timeout 0":         "--timeout must be above 0",
		"status --timeout=-1s":      "--timeout must be above 0",
	} {
		if _, err := parse(newParser(new(cli)), strings.Fields(line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %s", line, err, want)
		}
	}
}
