export type { Broker, BrokerClient, TopicGap } from "./broker.ts";
export type { SubscribeOptions, Subscription, TopicMessage } from "./subscription.ts";
export type { Topics } from "./topics.ts";
