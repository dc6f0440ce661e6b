import { WebSocketServer } from "ws";
import { HOST, PORT, ready } from "../harness/child.js";

const room = new Set();
const server = new WebSocketServer({ host: HOST, port: PORT }, () =>
  ready({
    publish(messages) {
      for (const message of messages) for (const socket of room) socket.send(message);
    },
  }),
);
server.on("connection", (socket, request) => {
  if (request.url === "/room") room.add(socket.on("close", () => room.delete(socket)));
  socket.on("error", () => {}).on("message", (data, binary) => socket.send(data, { binary }));
});
