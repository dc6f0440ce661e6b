export { type ProxyHeader, type ProxyOptions, trustProxy } from "./trust-proxy.ts";
