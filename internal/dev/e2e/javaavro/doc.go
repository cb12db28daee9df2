// Package javaavro compares the decoder with Apache Avro's Java library, on generated
// schemas and values. Its test needs Java and Maven, and has the tag realkafka.
package javaavro
