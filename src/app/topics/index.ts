export type { Broker, BrokerClient } from "./broker.ts";
export type { SubscribeOptions, Subscription, TopicMessage } from "./subscription.ts";
export type { TopicGap, Topics } from "./topics.ts";
