// This program sends one audit command, with hamba/avro and franz-go.
package main

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/hamba/avro/v2"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sr"

	"github.com/auditsink/auditsink/schemas"
)

func main() {
	command := schemas.CreateAuditLogCommandV1{
		// Choose the id once. However often the command is then sent, it is one event.
		EventID:   new(uuid.NewString()),
		Service:   new("example-go"),
		Source:    schemas.Source{Type: "BANK_USER", ID: new("emp-7"), Meta: map[string]string{"ROLE": "support"}},
		Action:    "ATTRIBUTE_CHANGED",
		Target:    schemas.Target{Type: "CUSTOMER", ID: new("cust-42")},
		EventTime: time.Now(),
		Detail:    map[string]string{"city": "Zürich", "change.ticketId": "T-1002"},
	}
	if err := send(command); err != nil {
		log.Fatal(err)
	}
	fmt.Println(*command.EventID)
}

func send(command schemas.CreateAuditLogCommandV1) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	brokers, registryURL := os.Getenv("AUDITSINK_KAFKA_BROKERS"), os.Getenv("AUDITSINK_REGISTRY_URL")
	if brokers == "" || registryURL == "" {
		return errors.New("set AUDITSINK_KAFKA_BROKERS and AUDITSINK_REGISTRY_URL")
	}
	topic, _, _ := strings.Cut(cmp.Or(os.Getenv("AUDITSINK_COMMAND_TOPICS"), "audit.commands.v1"), ",")

	// A service registers the schema and opens its client once, at start.
	registry, err := sr.NewClient(sr.URLs(registryURL))
	if err != nil {
		return fmt.Errorf("set up the registry client: %w", err)
	}
	id, err := registry.RegisterSchema(ctx, topic+"-value", sr.Schema{Schema: schemas.CommandV1}, -1, -1)
	if err != nil {
		return fmt.Errorf("register the schema: %w", err)
	}
	schema := avro.MustParse(schemas.CommandV1)
	var serde sr.Serde
	serde.Register(id, command, sr.EncodeFn(func(v any) ([]byte, error) { return avro.Marshal(schema, v) }))
	kafka, err := kgo.NewClient(kgo.SeedBrokers(strings.Split(brokers, ",")...))
	if err != nil {
		return fmt.Errorf("set up the Kafka client: %w", err)
	}
	defer kafka.Close()

	value, err := serde.Encode(command)
	if err != nil {
		return fmt.Errorf("encode the command: %w", err)
	}
	record := &kgo.Record{Topic: topic, Key: []byte(*command.Target.ID), Value: value}
	if keyFile := os.Getenv("AUDITSINK_SIGN_KEY"); keyFile != "" {
		signature, err := sign(keyFile, value)
		if err != nil {
			return fmt.Errorf("sign the command: %w", err)
		}
		record.Headers = []kgo.RecordHeader{{Key: "auditsink-signature", Value: signature}}
	}
	if err := kafka.ProduceSync(ctx, record).FirstErr(); err != nil {
		return fmt.Errorf("send to %s: %w", topic, err)
	}
	return nil
}

// sign returns the header's value, as docs/trusted-producers.md defines it.
func sign(keyFile string, value []byte) ([]byte, error) {
	text, err := os.ReadFile(keyFile)
	if err != nil {
		return nil, err
	}
	block, _ := pem.Decode(text)
	if block == nil {
		return nil, errors.New("the key is not in PEM")
	}
	parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, errors.New("the key is no Ed25519 private key")
	}
	message := []byte("auditsink command v1\n")
	// The schema, idempotency and traceparent headers, which this record lacks, and the value.
	for _, part := range [][]byte{nil, nil, nil, value} {
		message = append(binary.BigEndian.AppendUint32(message, uint32(len(part))), part...)
	}
	return base64.StdEncoding.AppendEncode(nil, ed25519.Sign(key, message)), nil
}
