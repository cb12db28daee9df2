# From the root of the repository: docker build -f deployments/Dockerfile -t auditsink .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=dev
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X main.release=${VERSION}" -o /auditsink ./cmd/auditsink
RUN mkdir /keys /empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /auditsink /usr/local/bin/auditsink
# A new volume that is mounted here takes this owner, so keygen can write to it.
COPY --from=build --chown=65532:65532 /keys /keys
# The lake sorts its rows here.
COPY --from=build --chown=65532:65532 /empty /tmp
# By number, so that Kubernetes can tell that it is not root.
USER 65532:65532
ENV PATH=/usr/local/bin AUDITSINK_HTTP_ADDR=:8080
EXPOSE 8080
ENTRYPOINT ["auditsink"]
CMD ["run"]
