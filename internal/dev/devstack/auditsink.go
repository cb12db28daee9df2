package devstack

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
)

// Environ returns this process's environment with settings in place of its own
// AUDITSINK_* variables, which may be meant for a real cluster.
func Environ(settings ...string) []string {
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "AUDITSINK_") })
	return append(inherited, settings...)
}

// Ready succeeds once the auditsink that serves HTTP at addr is consuming.
func Ready(ctx context.Context, addr string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/readyz", nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	_ = response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("/readyz answers %s", response.Status)
	}
	return nil
}
