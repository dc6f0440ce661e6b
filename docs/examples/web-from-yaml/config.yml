# halyard run config.yml --set stock.count=8
component:
  components:
    web:
      type: halyard/components:WebComponent
      config:
        port: ${PORT:-8000}
    stock:
      type: ./stock.ts:Stock
      config:
        count: 7
