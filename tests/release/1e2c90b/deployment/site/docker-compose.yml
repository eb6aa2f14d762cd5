# Build the image first, in Voltswarm's source folder: docker build -t voltswarm:local .
services:
  broker:
    image: voltswarm:local
    command:
    - voltswarm
    - broker
    - broker
    working_dir: /deployment
    volumes:
    - ./broker:/deployment/broker
    user: 10001:10001
    restart: unless-stopped
    stop_grace_period: 60s
    cap_drop:
    - ALL
    healthcheck:
      test:
      - CMD
      - voltswarm
      - broker
      - broker
      - --check
      interval: 15s
      timeout: 15s
      start_period: 60s
    environment:
      VOLTSWARM_BROKER: mqtts://broker:8883
      VOLTSWARM_LISTEN: 0.0.0.0:8883
    ports:
    - 127.0.0.1:8883:8883
  central:
    image: voltswarm:local
    command:
    - voltswarm
    - central
    - central
    working_dir: /deployment
    volumes:
    - ./central:/deployment/central
    - ./runs:/deployment/runs
    user: 10001:10001
    restart: unless-stopped
    stop_grace_period: 60s
    cap_drop:
    - ALL
    healthcheck:
      test:
      - CMD
      - voltswarm
      - central
      - central
      - --check
      interval: 15s
      timeout: 15s
      start_period: 60s
    environment:
      VOLTSWARM_BROKER: mqtts://broker:8883
  field:
    image: voltswarm:local
    command:
    - voltswarm
    - field
    - field
    working_dir: /deployment
    volumes:
    - ./field:/deployment/field
    user: 10001:10001
    restart: on-failure
    stop_grace_period: 60s
    cap_drop:
    - ALL
    healthcheck:
      test:
      - CMD
      - voltswarm
      - field
      - field
      - --check
      interval: 15s
      timeout: 15s
      start_period: 60s
    environment:
      VOLTSWARM_BROKER: mqtts://broker:8883
  agents-1:
    image: voltswarm:local
    command:
    - voltswarm
    - agent
    - agents/bus-sub
    - agents/bus-out
    working_dir: /deployment
    volumes:
    - ./agents/bus-sub:/deployment/agents/bus-sub
    - ./agents/bus-out:/deployment/agents/bus-out
    user: 10001:10001
    restart: unless-stopped
    stop_grace_period: 60s
    cap_drop:
    - ALL
    healthcheck:
      test:
      - CMD
      - voltswarm
      - agent
      - agents/bus-sub
      - agents/bus-out
      - --check
      interval: 15s
      timeout: 15s
      start_period: 60s
    environment:
      VOLTSWARM_BROKER: mqtts://broker:8883
