"""gRPC, REST and the in-process path, all from one table of calls: messages in, messages out."""
