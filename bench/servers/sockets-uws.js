import uws from "uWebSockets.js";
import { HOST, PORT, ready } from "../harness/child.js";

const app = uws.App();
app.ws("/echo", { message: (ws, data, binary) => ws.send(data, binary) });
app.ws("/room", { open: (ws) => ws.subscribe("room") });
app.listen(HOST, PORT, () =>
  ready({
    publish(messages) {
      for (const message of messages) app.publish("room", message);
    },
  }),
);
