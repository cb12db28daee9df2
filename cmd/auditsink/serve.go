package main

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/internal/platform/connect"
	"github.com/auditsink/auditsink/internal/platform/monitor"
	"github.com/auditsink/auditsink/internal/read/api"
	"github.com/auditsink/auditsink/internal/read/web"
)

type serveCmd struct{}

func (serveCmd) Run(ctx context.Context, s *config.Settings, log *slog.Logger) (err error) {
	var kafka *kgo.Client // used only to report the consumer lag
	if len(s.Kafka.Brokers) > 0 {
		if kafka, err = connect.Kafka(s.Kafka); err != nil {
			return err
		}
		defer kafka.Close()
	}
	m := monitor.New(log)
	server, err := api.New(ctx, s, kafka, m)
	if err != nil {
		return err
	}
	defer server.Close()
	database := m.Loop("database")
	var started sync.Once
	watch := func(ctx context.Context) error {
		err := server.CheckSchema(ctx)
		if err == nil {
			started.Do(func() { server.WarnOfWrongRights(ctx) })
		}
		return err
	}
	return monitor.Together(ctx, serveHTTP(s, server, m),
		func(ctx context.Context) error { return database.Every(ctx, 2*time.Second, watch) })
}

// serveHTTP returns the job that serves health, metrics, the API and the viewer.
func serveHTTP(s *config.Settings, server *api.Server, m *monitor.Monitor) func(context.Context) error {
	return func(ctx context.Context) error {
		secure, err := server.TLS()
		if err != nil {
			return err
		}
		mux := m.Routes()
		server.Mount(mux)
		server.MountSignIn(mux)
		mux.Handle("/", web.Handler())
		return monitor.Together(ctx, server.Summarise,
			func(ctx context.Context) error { return m.Serve(ctx, s.Process.HTTPAddr, mux, secure) })
	}
}
